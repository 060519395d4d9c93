import { once } from 'node:events'
import { connect, createServer, isIP, type Server, Socket } from 'node:net'
import type { Multiaddr } from '@multiformats/multiaddr'
import { formatMultiaddr, type MultiaddrInput, stackOf } from '../../core/address/multiaddr.ts'
import { fromSocketAddress, type SocketAddress, toSocketAddress } from '../../core/address/socket-address.ts'
import { invalidArgument, wholeNumber } from '../../core/checks.ts'
import { quoted } from '../../core/encoding/bytes.ts'
import { messageOf, PeerlineError, toPeerlineError } from '../../core/errors.ts'
import { checkOptions } from '../../core/known-names.ts'
import { revealResets } from '../../core/node/hidden-reset.ts'
import { ADDRESS, BYTES, checkTypes, either, NUMBER, type OptionKinds, SIGNAL } from '../../core/option-kinds.ts'
import { contained } from '../../core/warnings.ts'
import { type Resolver, resolveMultiaddr } from '../dns/resolve.ts'
import { RESOLVER } from '../dns/resolver.ts'
import { keepHalfOpen } from './half-open.ts'

/** Options of {@link dial}. */
export interface DialOptions {
  signal?: AbortSignal
  /** For the look-up and all attempts together. Default 10 s. */
  timeoutMs?: number
  resolver?: Resolver
  /** The IP, and optionally the port, to dial from. By default the system chooses. */
  localAddress?: MultiaddrInput
}

export const DIAL_OPTIONS: OptionKinds<DialOptions> = {
  signal: SIGNAL,
  timeoutMs: NUMBER,
  resolver: RESOLVER,
  localAddress: either(ADDRESS, BYTES),
}

/** Options of {@link listen}. */
export interface ListenOptions {
  /** Once a client has finished sending, how long its socket stays open with nothing written. Default 30 s, or `Infinity`. */
  halfOpenTimeoutMs?: number
}

/** A listening TCP or Unix socket. */
export interface Listener extends AsyncDisposable {
  /** With the port that was bound. */
  readonly address: Multiaddr
  /** Stops listening and ends every connection that it accepted. */
  close(): Promise<void>
}

/** Every reset by the peer is an `error` event, which with no listener would end the process. */
export const watchResets = (socket: Socket): Socket => revealResets(socket).on('error', () => {})

/** Opens a plain TCP or Unix connection. Protocols after the port are ignored. */
export async function dial(address: MultiaddrInput, options: DialOptions = {}): Promise<Socket> {
  checkTypes('dial', options, DIAL_OPTIONS)
  const isUnix = stackOf(address)[0] !== 'dnsaddr' && streamAddress(address).transport === 'unix'
  if (isUnix && options.localAddress !== undefined) {
    throw new PeerlineError('invalid-argument', 'localAddress does not apply to a Unix socket')
  }
  const local = localEnd(options.localAddress, 'tcp')
  return tryInTurn(address, options, (candidate, timeoutMs) =>
    connectWithin(candidate, local, timeoutMs, options.signal),
  )
}

/** The end that a dial binds, in the names of `net.connect`. */
interface LocalEnd {
  localAddress?: string
  localPort?: number
}

export function localEnd(address: MultiaddrInput | undefined, transport: 'tcp' | 'udp'): LocalEnd {
  if (address === undefined) return {}
  const end = toSocketAddress(address)
  if (end.transport !== 'unix' && isIP(end.host)) {
    if (end.transport === 'ip') return { localAddress: end.host }
    if (end.transport === transport) return { localAddress: end.host, localPort: end.port }
  }
  const problem = `localAddress must be an IP, alone or with a ${transport} port, not ${quoted(formatMultiaddr(address))}`
  throw new PeerlineError('invalid-address', problem)
}

/** Tries the addresses of a name in turn, each with an even share of the time that is left. */
export async function tryInTurn<Opened>(
  address: MultiaddrInput,
  { signal, resolver, timeoutMs = 10_000 }: DialOptions,
  open: (candidate: Multiaddr, timeoutMs: number) => Promise<Opened>,
): Promise<Opened> {
  const deadline = performance.now() + timeoutMs
  const candidates = await resolveMultiaddr(address, { resolver, signal, timeoutMs })
  const context = `cannot dial ${quoted(formatMultiaddr(address))}`
  const failures: unknown[] = []
  for (const [index, candidate] of candidates.entries()) {
    try {
      signal?.throwIfAborted()
      return await open(candidate, (deadline - performance.now()) / (candidates.length - index))
    } catch (error) {
      if (signal?.aborted) throw new PeerlineError('aborted', `${context}: aborted`, { cause: signal.reason })
      failures.push(error)
    }
  }
  const cause = new AggregateError(failures)
  const isLate = failures.every((failure) => failure instanceof PeerlineError && failure.code === 'timeout')
  throw new PeerlineError(isLate ? 'timeout' : 'dial-failed', `${context}: ${messageOf(cause)}`, { cause })
}

async function connectWithin(
  address: Multiaddr,
  local: LocalEnd,
  timeoutMs: number,
  signal?: AbortSignal,
): Promise<Socket> {
  const socket = watchResets(connect({ ...streamAddress(address), ...local }))
  const late = () => socket.destroy(new PeerlineError('timeout', `${address} did not answer within timeoutMs`))
  const timer = setTimeout(late, Math.max(1, timeoutMs))
  try {
    await once(socket, 'connect', { signal })
    return socket
  } catch (error) {
    socket.destroy()
    throw error
  } finally {
    clearTimeout(timer)
  }
}

/** Listens on a plain TCP or Unix socket. The handler ends each socket, which can answer after the client has finished. */
export async function listen(
  address: MultiaddrInput,
  onConnection: (socket: Socket) => void,
  options: ListenOptions = {},
): Promise<Listener> {
  checkOptions<ListenOptions>('manet.listen', options, { halfOpenTimeoutMs: NUMBER })
  if (typeof onConnection !== 'function') throw invalidArgument('onConnection', 'a function', onConnection)
  const { halfOpenTimeoutMs = 30_000 } = options
  const serve = contained('the handler of manet.listen', async (socket: Socket) => {
    try {
      await onConnection(keepHalfOpen(socket, halfOpenTimeoutMs))
    } catch (error) {
      socket.destroy()
      throw error
    }
  })
  if (halfOpenTimeoutMs !== Number.POSITIVE_INFINITY) wholeNumber('halfOpenTimeoutMs', halfOpenTimeoutMs)
  const sockets = new Set<Socket>()
  const server = createServer((socket) => {
    sockets.add(watchResets(socket).on('close', () => sockets.delete(socket)))
    void serve(socket)
  })
  const close = async (): Promise<void> => {
    for (const socket of sockets) socket.destroy()
    await new Promise((resolve) => server.close(resolve))
  }
  return { address: await bindServer(server, address), close, [Symbol.asyncDispose]: close }
}

/** Binds a server to a TCP or Unix address, and gives the address that it got. `/ip6` takes no IPv4 connections. */
export async function bindServer(server: Server, address: MultiaddrInput): Promise<Multiaddr> {
  streamAddress(address)
  try {
    server.listen({ ...streamAddress(await firstResolved(address)), ipv6Only: true })
    await once(server, 'listening')
  } catch (cause) {
    throw cannotListen(address, cause)
  }
  // A failed accept, as when descriptors run out, loses that connection alone.
  server.on('error', () => {})
  return fromSocketAddress(server.address() ?? '')
}

/** The two ends of a TCP or UDP connection. Node does not tell those of a Unix connection, or of a closed one. */
export function socketAddresses(socket: Pick<Socket, 'localAddress' | 'localPort' | 'remoteAddress' | 'remotePort'>): {
  local?: Multiaddr
  remote?: Multiaddr
} {
  const transport = socket instanceof Socket ? 'tcp' : 'udp'
  const end = (address?: string, port?: number) =>
    address ? fromSocketAddress({ address, port }, transport) : undefined
  return { local: end(socket.localAddress, socket.localPort), remote: end(socket.remoteAddress, socket.remotePort) }
}

/** A name stands for its first address where only one can be used. */
export const firstResolved = async (address: MultiaddrInput): Promise<Multiaddr> =>
  (await resolveMultiaddr(address))[0] as Multiaddr

export const cannotListen = (address: MultiaddrInput, cause: unknown): PeerlineError =>
  toPeerlineError(cause, 'listen-failed', `cannot listen on ${quoted(formatMultiaddr(address))}`)

/** `sun_path` holds no more, and Node would quietly cut a longer path. */
const MAX_UNIX_PATH_BYTES = process.platform === 'linux' ? 107 : 103

function streamAddress(address: MultiaddrInput): Exclude<SocketAddress, { transport: 'ip' }> {
  const socket = toSocketAddress(address)
  const refuse = (why: string) => new PeerlineError('invalid-address', `${quoted(formatMultiaddr(address))} ${why}`)
  if (socket.transport === 'tcp') return socket
  if (socket.transport !== 'unix') throw refuse('is neither a TCP nor a Unix address')
  if (Buffer.byteLength(socket.path) > MAX_UNIX_PATH_BYTES) throw refuse(`has a path over ${MAX_UNIX_PATH_BYTES} bytes`)
  return socket
}
