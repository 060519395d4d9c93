import { Resolver as DnsClient, lookup } from 'node:dns/promises'
import type { Multiaddr } from '@multiformats/multiaddr'
import { parseIp } from '../core/address/ip.ts'
import { formatMultiaddr, fromParts, partNamed, samePart } from '../core/address/multiaddr.ts'
import { type MultiaddrInput, type Part, partsOf } from '../core/address/parts.ts'
import { isDnsPart } from '../core/address/scope.ts'
import { quoted } from '../core/encoding/bytes.ts'
import { messageOf, PeerlineError } from '../core/errors.ts'

/** Answers DNS questions. A name without such records may give an empty list or throw. */
export interface Resolver {
  resolve4(name: string, options: { signal?: AbortSignal }): Promise<string[]>
  resolve6(name: string, options: { signal?: AbortSignal }): Promise<string[]>
  /** One string for each record, its pieces joined. */
  resolveTxt(name: string, options: { signal?: AbortSignal }): Promise<string[]>
}

/** Options of {@link resolveMultiaddr}. */
export interface ResolveOptions {
  /** By default the operating system's. */
  resolver?: Resolver
  signal?: AbortSignal
  /** How many `dnsaddr` records may lead one to the next. Default 4. */
  maxDepth?: number
  /** The most addresses to give. Default 100. */
  maxAddresses?: number
  /** The most names to look up. Default 32. */
  maxLookups?: number
  /** For all lookups together. Default 10 s. */
  timeoutMs?: number
}

const addressesOf =
  (family: 4 | 6): Resolver['resolve4'] =>
  async (name, { signal } = {}) =>
    (await untilAborted(() => lookup(name, { family, all: true }), signal)).map(({ address }) => address)

/** Asks the operating system for IPs, so that `localhost` and the hosts file work, and its name servers for TXT. */
export const systemResolver: Resolver = {
  resolve4: addressesOf(4),
  resolve6: addressesOf(6),
  async resolveTxt(name, { signal } = {}) {
    const client = new DnsClient()
    try {
      return (await untilAborted(() => client.resolveTxt(name), signal)).map((pieces) => pieces.join(''))
    } finally {
      client.cancel()
    }
  },
}

/**
 * Replaces every `dns`, `dns4`, `dns6` and `dnsaddr` in an address, IPv6 first. A record that is malformed, leads
 * nowhere or is slow costs only its own addresses. If none is left it throws `dial-failed`, `timeout` or `aborted`.
 */
export function resolveMultiaddr(address: MultiaddrInput, options: ResolveOptions = {}): Promise<Multiaddr[]> {
  return resolve(address, isDnsPart, options)
}

/** Like {@link resolveMultiaddr}, but for `dnsaddr` alone: host names stay, as TLS and WebSockets need them. */
export function resolveDnsaddr(address: MultiaddrInput, options: ResolveOptions = {}): Promise<Multiaddr[]> {
  return resolve(address, (part) => part.protocol.name === 'dnsaddr', options)
}

async function resolve(address: MultiaddrInput, isName: (part: Part) => boolean, options: ResolveOptions) {
  const { resolver = systemResolver, maxDepth = 4, maxAddresses = 100, maxLookups = 32, timeoutMs = 10_000 } = options
  for (const [option, value] of Object.entries({ maxDepth, maxAddresses, maxLookups, timeoutMs })) {
    if (Number.isInteger(value) && value > 0 && value < 2 ** 31) continue
    throw new PeerlineError('invalid-argument', `${option} must be a whole number from 1 to ${2 ** 31 - 1}`)
  }
  const start = partsOf(address)
  if (!start.some(isName)) return [fromParts(start)]

  const stop = new AbortController()
  const signal = options.signal ? AbortSignal.any([options.signal, stop.signal]) : stop.signal
  const stopped = new Promise<never>((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)))
  stopped.catch(() => {})
  const answers = new Map<string, Promise<string[]>>()
  const visited = new Set<string>()
  const failures: unknown[] = []
  const fail = (failure: unknown): never[] => {
    if (failures.length < maxLookups) failures.push(failure)
    return []
  }

  async function ask(question: keyof Resolver, name: string): Promise<string[]> {
    signal.throwIfAborted()
    return [...(await Promise.race([resolver[question](name, { signal }), stopped]))]
  }

  function recordsOf({ protocol, text }: Part): Promise<string[]> {
    const key = `${protocol.name}/${text}`
    if (!answers.has(key) && answers.size < maxLookups) {
      const name = protocol.name === 'dnsaddr' ? `_dnsaddr.${text}` : text
      const asked = (QUESTIONS[protocol.name] ?? []).map((question) => ask(question, name).catch(fail))
      answers.set(
        key,
        Promise.all(asked).then((lists) => lists.flat()),
      )
    }
    return answers.get(key) ?? Promise.resolve(fail(new Error(`maxLookups is ${maxLookups}`)))
  }

  async function expand(parts: Part[], depth: number): Promise<Multiaddr[]> {
    const whole = fromParts(parts)
    // The second test bounds addresses with several names in them, whose answers multiply.
    if (visited.has(whole.toString()) || visited.size > maxAddresses * maxLookups) return []
    visited.add(whole.toString())
    const index = parts.findIndex(isName)
    const name = parts[index]
    if (!name) return [whole]
    const nextDepth = name.protocol.name === 'dnsaddr' ? depth + 1 : depth
    if (nextDepth > maxDepth) return fail(new Error(`maxDepth is ${maxDepth}`))
    const after = parts.slice(index + 1)
    const branches = (await recordsOf(name))
      .flatMap((record) => readRecord(name, record, after, fail))
      .slice(0, maxAddresses)
      .map((tail) => expand([...parts.slice(0, index), ...tail], nextDepth).catch(fail))
    return (await Promise.all(branches)).flat().slice(0, maxAddresses)
  }

  const timer = setTimeout(() => stop.abort(new Error(`no answer within timeoutMs, ${timeoutMs}`)), timeoutMs)
  const found = await expand(start, 0).finally(() => clearTimeout(timer))
  if (found.length > 0 && !options.signal?.aborted) return found
  const context = `cannot resolve ${quoted(formatMultiaddr(address))}`
  if (options.signal?.aborted) throw new PeerlineError('aborted', `${context}: aborted`, { cause: signal.reason })
  const why = [...new Set(failures.map(messageOf))].slice(0, 3).join('; ') || 'no record matches'
  throw new PeerlineError(signal.aborted ? 'timeout' : 'dial-failed', `${context}: ${why}`, {
    cause: new AggregateError(failures),
  })
}

const QUESTIONS: Record<string, (keyof Resolver)[]> = {
  dns: ['resolve6', 'resolve4'],
  dns4: ['resolve4'],
  dns6: ['resolve6'],
  dnsaddr: ['resolveTxt'],
}

const RECORD_PREFIX = 'dnsaddr='

/** What takes the place of `name` and the parts `after` it: one list of parts, or none if the record does not apply. */
function readRecord(name: Part, record: string, after: Part[], fail: (failure: unknown) => never[]): Part[][] {
  try {
    if (name.protocol.name !== 'dnsaddr') {
      return [[partNamed(parseIp(record)?.length === 4 ? 'ip4' : 'ip6', record), ...after]]
    }
    if (!record.startsWith(RECORD_PREFIX)) return []
    const parts = partsOf(record.slice(RECORD_PREFIX.length))
    if (after.every((part, index) => samePart(part, parts[parts.length - after.length + index]))) return [parts]
    // A record that only points to another name passes the question on to it.
    return parts.length === 1 && parts[0]?.protocol.name === 'dnsaddr' ? [[...parts, ...after]] : []
  } catch (error) {
    return fail(error)
  }
}

/** Stops waiting at the abort. The work itself goes on where it cannot be stopped, as with `getaddrinfo`. */
export async function untilAborted<T>(work: () => Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  signal?.throwIfAborted()
  let onAbort = () => {}
  const aborted = new Promise<never>((_, reject) => {
    onAbort = () => reject(signal?.reason)
  })
  signal?.addEventListener('abort', onAbort)
  try {
    return await Promise.race([work(), aborted])
  } finally {
    signal?.removeEventListener('abort', onAbort)
  }
}
