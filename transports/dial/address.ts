/**
 * Addresses for any libp2p transport. Peerline's own parser follows go-multiaddr, so it cannot read js-libp2p's
 * `/memory/<name>` or a protocol that an application has registered. Those addresses pass through here untouched.
 */
import { isMultiaddr, type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { joinPeerId, parseMultiaddr, splitPeerId } from '../../core/address/multiaddr.ts'
import { protocolNamed } from '../../core/address/protocols.ts'

/** Whether only `@multiformats/multiaddr` can read the address. */
export function isJsOnly(address: Multiaddr): boolean {
  return address.getComponents().some(({ name }) => name === 'memory' || !protocolNamed(name))
}

/** Like `parseMultiaddr`, for an address to dial or to listen on. `parseText` reads any text that is not JS-only. */
export function readAddress(
  given: Multiaddr | string,
  parseText: (text: string) => Multiaddr = parseMultiaddr,
): Multiaddr {
  if (typeof given === 'string') return readJsOnly(given) ?? parseText(given)
  return isMultiaddr(given) && isJsOnly(given) ? given : parseMultiaddr(given)
}

/** Like `splitPeerId`, for an address of any transport. */
export function splitAddress(address: Multiaddr): ReturnType<typeof splitPeerId> {
  if (!isJsOnly(address)) return splitPeerId(address)
  const components = address.getComponents()
  const peerId = components.at(-1)?.name === 'p2p' ? components.pop()?.value : undefined
  return { transport: multiaddr(components), peerId }
}

/** Like `joinPeerId`, for an address of any transport that has no peer id yet. */
export function withPeerId(transport: Multiaddr, id: string): Multiaddr {
  return isJsOnly(transport) ? transport.encapsulate(`/p2p/${id}`) : joinPeerId(transport, id)
}

function readJsOnly(text: string): Multiaddr | undefined {
  // The library would read the folders of a Unix path as protocols.
  if (!text.startsWith('/') || text.startsWith('/unix/')) return undefined
  try {
    const address = multiaddr(text)
    return isJsOnly(address) ? address : undefined
  } catch {
    return undefined
  }
}

export function isRelayed(address: Multiaddr): boolean {
  return address.getComponents().some(({ name }) => name === 'p2p-circuit')
}

/** Addresses that are good for one dial only, as a punched hole is. A connection's `remoteAddr` is the object dialed. */
export const oneTimeAddresses = new WeakSet<Multiaddr>()
