import { networkInterfaces } from 'node:os'
import type { Multiaddr } from '@multiformats/multiaddr'
import { ranges } from '../../core/address/ip.ts'
import { type MultiaddrInput, parseMultiaddr } from '../../core/address/multiaddr.ts'
import { partsOf } from '../../core/address/parts.ts'
import { isIpPart, isLinkLocal } from '../../core/address/scope.ts'
import { expandOver, fromSocketAddress } from '../../core/address/socket-address.ts'
import { toPeerlineError } from '../../core/errors.ts'

export const ip4Loopback: Multiaddr = parseMultiaddr('/ip4/127.0.0.1')
export const ip6Loopback: Multiaddr = parseMultiaddr('/ip6/::1')
/** The IPv4 loopback address as a dual-stack socket reports it. */
export const ip4MappedLoopback: Multiaddr = parseMultiaddr('/ip6/::ffff:127.0.0.1')
/** To listen on every IPv4 interface. */
export const ip4Unspecified: Multiaddr = parseMultiaddr('/ip4/0.0.0.0')
/** To listen on every IPv6 interface. */
export const ip6Unspecified: Multiaddr = parseMultiaddr('/ip6/::')

/** The IP of each of this machine's interfaces, as `/ip4/…` or `/ip6/…`. */
export function interfaceAddresses(): Multiaddr[] {
  try {
    return Object.values(networkInterfaces()).flatMap((entries = []) =>
      entries.map(({ address }) => fromSocketAddress({ address })),
    )
  } catch (error) {
    throw toPeerlineError(error, 'listen-failed', 'cannot list the network interfaces')
  }
}

/**
 * Replaces a leading `0.0.0.0` or `::` with each interface's IP of that family. Any other address is given back alone.
 * `interfaces` defaults to this machine's, less the link-local IPv6 ones, which are useless without a zone.
 */
export function expandUnspecified(address: MultiaddrInput, interfaces?: readonly MultiaddrInput[]): Multiaddr[] {
  return expandOver(address, interfaces ?? interfaceAddresses().filter((ip) => !isLinkLocal(ip)))
}

/** Whether the IP that an address starts with is in the subnet of one of this machine's interfaces. */
export function isOnLink(address: MultiaddrInput): boolean {
  const [ip] = partsOf(address)
  const subnets = Object.values(networkInterfaces()).flatMap((entries = []) =>
    entries.flatMap(({ cidr }) => cidr ?? []),
  )
  return ip !== undefined && isIpPart(ip) && ranges(...subnets)(ip.bytes)
}
