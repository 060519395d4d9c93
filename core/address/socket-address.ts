/** Between multiaddrs and the hosts and ports that sockets take. */
import type { Multiaddr } from '@multiformats/multiaddr'
import { quoted } from '../encoding/bytes.ts'
import { PeerlineError } from '../errors.ts'
import { parseIp, unmapped } from './ip.ts'
import { formatMultiaddr, fromParts, parseMultiaddr, partNamed, stackOf } from './multiaddr.ts'
import { type MultiaddrInput, type Part, partsOf } from './parts.ts'
import { isIpPart, isUnspecified } from './scope.ts'

/** Where a socket goes. It can be passed to `net.connect` and `server.listen` as it is. */
export type SocketAddress =
  | { transport: 'unix'; path: string }
  /** `host` is an IP, with `%zone` if it has one, or a name. `family` is 0 for `/dns`, which may be either. */
  | { transport: 'tcp' | 'udp'; host: string; port: number; family: 0 | 4 | 6 }
  | { transport: 'ip'; host: string; family: 0 | 4 | 6 }

const FAMILIES: Record<string, 0 | 4 | 6> = { ip4: 4, ip6: 6, dns: 0, dns4: 4, dns6: 6 }

/** The host and port, or the path, that an address starts with. What follows them is ignored. */
export function toSocketAddress(address: MultiaddrInput): SocketAddress {
  const parts = partsOf(address)
  const zone = parts[0]?.protocol.name === 'ip6zone' ? parts.shift()?.text : undefined
  const [first, next] = parts
  const name = first?.protocol.name ?? ''
  if (first && name === 'unix') return { transport: 'unix', path: first.text }
  const family = FAMILIES[name]
  if (!first || family === undefined || (zone && name === 'ip4')) {
    const message = `${quoted(formatMultiaddr(address))} does not start with an IP, a host name or a Unix path`
    throw new PeerlineError('invalid-address', message)
  }
  const host = zone && name === 'ip6' ? `${first.text}%${zone}` : first.text
  const transport = next?.protocol.name
  if (transport === 'tcp' || transport === 'udp') return { transport, host, port: Number(next?.text), family }
  return { transport: 'ip', host, family }
}

/**
 * The multiaddr for what `server.address()` or a datagram's `rinfo` gives: an IP and port, or a Unix path. The IP may
 * have a `%zone`. An IPv4-mapped one, as a dual-stack socket reports, becomes `/ip4`.
 */
export function fromSocketAddress(
  socket: string | { address: string; port?: number },
  transport: 'tcp' | 'udp' = 'tcp',
): Multiaddr {
  if (typeof socket === 'string') return fromParts([partNamed('unix', socket)])
  if (transport !== 'tcp' && transport !== 'udp') {
    throw new PeerlineError('invalid-argument', `transport must be 'tcp' or 'udp'`)
  }
  const host = ipParts(String(socket?.address))
  if (!host) throw new PeerlineError('invalid-address', `${quoted(socket?.address)} is not an IP address`)
  return fromParts(socket.port === undefined ? host : [...host, partNamed(transport, String(socket.port))])
}

/** The parts for an IP with an optional `%zone`, or `undefined` if the text is something else. */
export function ipParts(text: string): Part[] | undefined {
  const [, ipText = text, zone] = /^([^%]*)%(.*)$/.exec(text) ?? []
  const parsed = parseIp(ipText)
  if (!parsed) return undefined
  const ip = unmapped(parsed)
  if (ip.length === 4) return zone === undefined ? [partNamed('ip4', ip)] : undefined
  return [...(zone === undefined ? [] : [partNamed('ip6zone', zone)]), partNamed('ip6', ip)]
}

/** The two arguments of Go's `net.Dial`, such as `tcp6` and `[::1]:80`. */
export function dialArgs(address: MultiaddrInput): { network: string; address: string } {
  const socket = toSocketAddress(address)
  if (socket.transport === 'unix') return { network: 'unix', address: socket.path }
  const network = `${socket.transport}${socket.family || ''}`
  if (socket.transport === 'ip') return { network, address: socket.host }
  const isIp6 = stackOf(address).find((name) => name !== 'ip6zone') === 'ip6'
  return { network, address: `${isIp6 ? `[${socket.host}]` : socket.host}:${socket.port}` }
}

/** The addresses whose protocols are exactly those of `pattern`, in the same order. Values are not compared. */
export function matchStack(pattern: MultiaddrInput, addresses: readonly MultiaddrInput[]): Multiaddr[] {
  const stack = stackOf(pattern).join('/')
  return addresses.filter((address) => stackOf(address).join('/') === stack).map(parseMultiaddr)
}

/**
 * Replaces a leading `0.0.0.0` or `::` with each of `interfaces` of the same family, which may be none. Any other
 * address is given back alone.
 */
export function expandOver(address: MultiaddrInput, interfaces: readonly MultiaddrInput[]): Multiaddr[] {
  const [first, ...rest] = partsOf(address)
  if (!isIpPart(first) || !isUnspecified(address)) return [parseMultiaddr(address)]
  return interfaces
    .map(partsOf)
    .filter(([ip]) => ip?.protocol === first?.protocol)
    .map((parts) => fromParts(rest.length > 0 ? [...parts.slice(0, 1), ...rest] : parts))
}
