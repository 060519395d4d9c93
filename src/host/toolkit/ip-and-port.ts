import type { PeerId } from '@libp2p/interface'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { parseMultiaddr } from '../../../core/address/multiaddr.ts'
import { isRelayed } from '../../../transports/dial/address.ts'
import { transportsOf } from '../../../transports/dial/target.ts'

export interface IpAndPort {
  family: 'ip4' | 'ip6'
  ip: string
  protocol: 'tcp' | 'udp'
  port: number
  /** What runs on the port, such as `/ws`. It is empty for plain TCP. */
  rest: string
}

/** The socket of an address that names one by its IP. A relayed address names the relay's, and gives `undefined`. */
export function ipAndPort(address: Multiaddr): IpAndPort | undefined {
  const parts = /^\/(ip[46])\/([^/]+)\/(tcp|udp)\/(\d+)(.*?)(?:\/p2p\/\w+)?$/.exec(address.toString())
  if (parts === null || isRelayed(address)) return undefined
  const [, family, ip, protocol, port, rest] = parts
  return { family, ip, protocol, port: Number(port), rest } as IpAndPort
}

/** Of the addresses that a peer has sent, the well-formed ones of its own that name a socket by its IP, less its id. */
export function offeredAddresses(peer: PeerId, offered: Uint8Array[]): Multiaddr[] {
  return offered.flatMap((bytes) => {
    try {
      return transportsOf(peer.toString(), [parseMultiaddr(bytes)]).filter(ipAndPort)
    } catch {
      return []
    }
  })
}

/** libp2p makes a mapped address by editing a private one. Its cached bytes stay private, so this parses it afresh. */
export function withTrueBytes(addresses: Multiaddr[]): Multiaddr[] {
  return addresses.map((address) => (ipAndPort(address) ? multiaddr(address.toString()) : address))
}
