/** Where an address can be reached from, as go-multiaddr's `manet` judges it. No name is looked up. */
import { ranges, unmapped } from './ip.ts'
import { type MultiaddrInput, type Part, partsOf } from './parts.ts'

const isPrivateIp = ranges(
  ...['127.0.0.0/8', '10.0.0.0/8', '100.64.0.0/10', '172.16.0.0/12', '192.168.0.0/16', '169.254.0.0/16'],
  ...['::1/128', 'fc00::/7', 'fe80::/10'],
)
const isUnroutableIp = ranges(
  ...['0.0.0.0/8', '192.0.0.0/26', '192.0.2.0/24', '192.88.99.0/24', '198.18.0.0/15', '198.51.100.0/24'],
  ...['203.0.113.0/24', '224.0.0.0/4', '240.0.0.0/4', 'ff00::/8', '2001:db8::/32'],
)
const isGlobalIp = ranges('0.0.0.0/0', '2000::/3')
const isNat64Ip = ranges('64:ff9b::/96', '64:ff9b:1::/48')
const isLoopbackIp = ranges('127.0.0.0/8', '::1/128')
const isLinkLocalIp = ranges('169.254.0.0/16', '224.0.0.0/24', 'fe80::/10')

const NON_PUBLIC_DOMAINS = ['localhost', 'in-addr.arpa', 'ip6.arpa', 'invalid', 'home.arpa', 'local', 'test']

export const isIpPart = (part: Part | undefined): boolean =>
  part?.protocol.name === 'ip4' || part?.protocol.name === 'ip6'
export const isDnsPart = (part: Part | undefined): boolean =>
  part !== undefined && ['dns', 'dns4', 'dns6', 'dnsaddr'].includes(part.protocol.name)

const isWithin = (name: string, domain: string): boolean => name === domain || name.endsWith(`.${domain}`)
const hostOf = (address: MultiaddrInput) => partsOf(address).find(({ protocol }) => protocol.name !== 'ip6zone')

/** The parts of an address that starts with an IP, less its zone. Empty for any other address. */
function fromIp(address: MultiaddrInput): Part[] {
  const parts = partsOf(address)
  if (parts[0]?.protocol.name === 'ip6zone' && parts[1]?.protocol.name === 'ip6') parts.shift()
  return isIpPart(parts[0]) ? parts : []
}

/**
 * Whether the internet routes to it, or it is a name outside the special-use domains. An address can be neither
 * public nor private. This ranks addresses; it is too loose to be a security filter.
 */
export function isPublic(address: MultiaddrInput): boolean {
  const host = hostOf(address)
  if (host && isDnsPart(host)) return !NON_PUBLIC_DOMAINS.some((domain) => isWithin(host.text, domain))
  if (!host || !isIpPart(host)) return false
  const { bytes } = host
  return isNat64Ip(bytes) || (isGlobalIp(bytes) && !isPrivateIp(bytes) && !isUnroutableIp(bytes))
}

/** Whether it is a loopback, LAN, carrier-grade NAT or link-local IP, or a name under `localhost`. */
export function isPrivate(address: MultiaddrInput): boolean {
  const host = hostOf(address)
  if (host && isDnsPart(host)) return isWithin(host.text, 'localhost')
  return host !== undefined && isIpPart(host) && isPrivateIp(host.bytes)
}

/** Whether it starts with an IP in `127.0.0.0/8`, mapped or not, or with `::1`. Never true of a name. */
export function isLoopback(address: MultiaddrInput): boolean {
  const [ip] = fromIp(address)
  return ip !== undefined && isLoopbackIp(unmapped(ip.bytes))
}

/** Whether it starts with a link-local `/ip6`, unicast or multicast. As in Go, no `/ip4` is. */
export function isLinkLocal(address: MultiaddrInput): boolean {
  const [ip] = fromIp(address)
  if (ip?.protocol.name !== 'ip6') return false
  const [first, second = 0] = ip.bytes
  return isLinkLocalIp(unmapped(ip.bytes)) || (first === 0xff && (second & 0x0f) === 2)
}

/** Whether it starts with `0.0.0.0` or `::`, which stand for every interface. */
export function isUnspecified(address: MultiaddrInput): boolean {
  const [ip] = fromIp(address)
  return ip !== undefined && !unmapped(ip.bytes).some(Boolean)
}

/** Whether it starts with an IP that stands alone or is followed by TCP, UDP or another IP. */
export function isThinWaist(address: MultiaddrInput): boolean {
  const [ip, next] = fromIp(address)
  return ip !== undefined && (next === undefined || ['tcp', 'udp', 'ip4', 'ip6'].includes(next.protocol.name))
}

/** Whether it starts with an IPv4 address that NAT64 has translated. */
export function isNat64(address: MultiaddrInput): boolean {
  const [first] = partsOf(address)
  return first?.protocol.name === 'ip6' && isNat64Ip(first.bytes)
}
