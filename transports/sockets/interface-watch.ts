/** Node has no event for a change of the machine's IPs or for waking, so one timer polls for all the hosts of a process. */
import { createSocket } from 'node:dgram'
import { isIPv6, type Socket } from 'node:net'
import { networkInterfaces } from 'node:os'
import { reportOnline } from '../../core/signals.ts'

const POLL_MS = 1000
/** Timers stand still while the machine sleeps, and the clock does not. A longer gap between polls was a sleep. */
const MIN_SLEEP_MS = 5000

const watchers = new Set<() => void>()
/** Open sockets by their local IP, except those on loopback. */
const socketsByIp = new Map<string, Set<Socket>>()
let timer: NodeJS.Timeout | undefined
let knownIps: string[] = []
let polledAt = 0

/** Calls `onChange` whenever the machine has gained or lost an IP, until the returned function is called. */
export function watchInterfaces(onChange: () => void): () => void {
  watchers.add(onChange)
  startPolling()
  return () => void watchers.delete(onChange)
}

/** Keeps the poll running for the listeners of `onOnline`, until the returned function is called. */
export const watchNetwork = (): (() => void) => watchInterfaces(() => {})

/**
 * Ends a connected socket once the machine has lost its local IP. The system would keep it open and silent, so that
 * calls would go on using it, and nobody would dial anew from the new IP.
 */
export function endWithLocalIp(socket: Socket): void {
  const ip = socket.localAddress
  if (ip === undefined || ip === '::1' || ip.startsWith('127.')) return
  const sockets = socketsByIp.get(ip) ?? new Set()
  socketsByIp.set(ip, sockets.add(socket))
  socket.once('close', () => {
    sockets.delete(socket)
    if (sockets.size === 0) socketsByIp.delete(ip)
  })
  startPolling()
}

function startPolling(): void {
  if (timer !== undefined) return
  knownIps = readIps()
  polledAt = Date.now()
  timer = setInterval(poll, POLL_MS).unref()
}

function poll(): void {
  if (watchers.size + socketsByIp.size === 0) {
    clearInterval(timer)
    timer = undefined
    return
  }
  const before = knownIps.join()
  knownIps = readIps()
  const hasChanged = knownIps.join() !== before
  const hasSlept = Date.now() - polledAt > MIN_SLEEP_MS
  polledAt = Date.now()
  for (const ip of socketsByIp.keys()) if (!knownIps.includes(ip)) endSocketsIfGone(ip)
  if (hasChanged) for (const onChange of watchers) onChange()
  if (hasChanged || hasSlept) reportOnline()
}

function readIps(): string[] {
  try {
    return Object.values(networkInterfaces()).flatMap((entries = []) => entries.map(({ address }) => address))
  } catch {
    // Listing takes a file descriptor, and some sandboxes forbid it.
    return knownIps
  }
}

/** An interface whose cable is out is not listed, but keeps its IP and its connections. Binding tells the two apart. */
function endSocketsIfGone(ip: string): void {
  const probe = createSocket(isIPv6(ip) ? 'udp6' : 'udp4').unref()
  probe.once('error', ({ code }: NodeJS.ErrnoException) => {
    probe.close()
    if (code !== 'EADDRNOTAVAIL') return
    for (const socket of socketsByIp.get(ip) ?? []) socket.destroy(new Error(`this machine no longer has the IP ${ip}`))
  })
  probe.bind({ address: ip, port: 0, exclusive: true }, () => probe.close())
}
