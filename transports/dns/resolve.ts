import { setMaxListeners } from 'node:events'
import type { Multiaddr } from '@multiformats/multiaddr'
import { formatMultiaddr, fromParts } from '../../core/address/multiaddr.ts'
import { type MultiaddrInput, type Part, partsOf } from '../../core/address/parts.ts'
import { isDnsPart } from '../../core/address/scope.ts'
import { wholeNumber } from '../../core/checks.ts'
import { quoted } from '../../core/encoding/bytes.ts'
import { messageOf, PeerlineError } from '../../core/errors.ts'
import { checkTypes, NUMBER, type OptionKinds, SIGNAL } from '../../core/option-kinds.ts'
import { untilAborted } from '../../core/signals.ts'
import { NameWalk } from './name-walk.ts'
import { RESOLVER, type Resolver, type ResolverLike, toResolver } from './resolver.ts'
import { systemResolver } from './system-resolver.ts'

export { type Resolver, type ResolverLike, systemResolver }

/** Options of {@link resolveMultiaddr}. */
export interface ResolveOptions {
  /** By default the operating system's. */
  resolver?: ResolverLike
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

const RESOLVE_OPTIONS: OptionKinds<ResolveOptions> = {
  resolver: RESOLVER,
  signal: SIGNAL,
  maxDepth: NUMBER,
  maxAddresses: NUMBER,
  maxLookups: NUMBER,
  timeoutMs: NUMBER,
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
  checkTypes('a look-up', options, RESOLVE_OPTIONS)
  const { resolver = systemResolver, maxDepth = 4, maxAddresses = 100, maxLookups = 32, timeoutMs = 10_000 } = options
  for (const [name, value] of Object.entries({ maxDepth, maxAddresses, maxLookups, timeoutMs }))
    wholeNumber(name, value)
  const start = partsOf(address)
  if (!start.some(isName)) return [fromParts(start)]

  const stop = new AbortController()
  const { signal } = stop
  // Every lookup listens to it.
  setMaxListeners(0, signal)
  const ask = async (question: keyof Resolver, name: string) => {
    signal.throwIfAborted()
    return untilAborted(toResolver(resolver)[question](name, { signal }), signal)
  }
  const walk = new NameWalk({ ask, isName, maxDepth, maxAddresses, maxLookups })
  const timer = setTimeout(
    () => stop.abort(new PeerlineError('timeout', `no answer within timeoutMs, ${timeoutMs}`)),
    timeoutMs,
  )
  const context = `cannot resolve ${quoted(formatMultiaddr(address))}`
  try {
    options.signal?.throwIfAborted()
    const found = await untilAborted(walk.expand(start), options.signal)
    if (found.length > 0) return found
  } catch (cause) {
    stop.abort(cause)
    throw new PeerlineError('aborted', `${context}: aborted`, { cause })
  } finally {
    clearTimeout(timer)
  }
  const why = [...new Set(walk.failures.map(messageOf))].slice(0, 3).join('; ') || 'no record matches'
  const cause = new AggregateError(walk.failures)
  throw new PeerlineError(signal.aborted ? 'timeout' : 'dial-failed', `${context}: ${why}`, { cause })
}
