/** How Bee ranks underlays, quirks included. Peerline's own dialer does not use these. */

import type { Multiaddr } from '@multiformats/multiaddr'
import { entryOf } from '../encoding/bytes.ts'
import { ADDRESS, checkTypes } from '../option-kinds.ts'
import { type MultiaddrInput, parseMultiaddr, stackOf } from './multiaddr.ts'
import { isLoopback, isPrivate, isPublic } from './scope.ts'
import { type BeeFormat, type BeeOptions, formatIn, listEntry, MAX_UNDERLAY_BYTES, MAX_UNDERLAYS } from './underlays.ts'

/** The kinds of transport that Bee tells apart. */
export type TransportType = 'tcp' | 'ws' | 'wss' | 'unknown'

const PRIORITIES: Record<TransportType, number> = { tcp: 0, ws: 1, wss: 2, unknown: 3 }

/**
 * Looks only at whether `ws`, `tls` and `tcp` occur. So, as in Bee, `/tcp/443/wss` is `tcp`, and only `/tls/ws` is
 * `wss`. QUIC and a missing address are `unknown`.
 */
export function classifyTransport(address: MultiaddrInput | null | undefined): TransportType {
  const stack = address == null ? [] : stackOf(address)
  if (stack.includes('ws')) return stack.includes('tls') ? 'wss' : 'ws'
  return stack.includes('tcp') ? 'tcp' : 'unknown'
}

/** From 0 for `tcp`, the most wanted, to 3 for `unknown`. */
export function transportPriority(type: TransportType): number {
  return entryOf(PRIORITIES, type, 'transport type')
}

/** Penalties that outweigh the transport's priority. */
const PENALTIES: Record<BeeFormat, (address: Multiaddr) => number> = {
  '2.7': (address) => (isPublic(address) ? 0 : isPrivate(address) ? 20 : 10),
  '2.8': (address) =>
    (stackOf(address).includes('ip4') ? 0 : 100) + (isLoopback(address) ? 20 : isPrivate(address) ? 10 : 0),
}

/**
 * A copy with the best address first; ties keep their order. 2.8, the default, puts any IPv4 address before any other,
 * even loopback before a public IPv6 address or name. 2.7 puts public before private.
 */
export function sortUnderlays(addresses: readonly MultiaddrInput[], options: BeeOptions = {}): Multiaddr[] {
  const penalty = PENALTIES[formatIn(options, '2.8')]
  return addresses
    .map(parseMultiaddr)
    .map((address) => ({ address, score: penalty(address) + transportPriority(classifyTransport(address)) }))
    .sort((one, other) => one.score - other.score)
    .map(({ address }) => address)
}

/** The first of {@link sortUnderlays}, or `fallback` if the list is empty. */
export function selectBestAdvertisedAddress(
  addresses: readonly MultiaddrInput[],
  options: BeeOptions & { fallback?: MultiaddrInput } = {},
): Multiaddr | undefined {
  checkTypes('selectBestAdvertisedAddress', options, { fallback: ADDRESS })
  const { fallback } = options
  return sortUnderlays(addresses, options)[0] ?? (fallback === undefined ? undefined : parseMultiaddr(fallback))
}

/** The best addresses, up to the first that would take the list past Bee 2.8's 20 addresses or 2048 bytes. */
export function truncateUnderlays(
  addresses: readonly MultiaddrInput[],
  options: BeeOptions = {},
): { underlays: Multiaddr[]; truncated: boolean } {
  const underlays: Multiaddr[] = []
  let listBytes = 1
  for (const address of sortUnderlays(addresses, options).slice(0, MAX_UNDERLAYS)) {
    listBytes += listEntry(address.bytes).length
    if (listBytes > MAX_UNDERLAY_BYTES) break
    underlays.push(address)
  }
  return { underlays, truncated: underlays.length < addresses.length }
}
