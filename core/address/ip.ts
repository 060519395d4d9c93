/** IP addresses as Go's `net` package reads and prints them. */
import { concatBytes, equalBytes } from '../encoding/bytes.ts'

const MAPPED_PREFIX = Uint8Array.of(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff)

/** The 4 bytes of a dotted address or the 16 of an IPv6 one. Leading zeros in octets and zones are refused. */
export function parseIp(text: string): Uint8Array | undefined {
  return text.includes(':') ? parseIp6(text) : parseIp4(text)
}

function parseIp4(text: string): Uint8Array | undefined {
  const octets = text.split('.')
  const isValid = octets.length === 4 && octets.every((octet) => /^(0|[1-9]\d{0,2})$/.test(octet) && +octet < 256)
  return isValid ? Uint8Array.from(octets, Number) : undefined
}

function parseIp6(text: string): Uint8Array | undefined {
  const lastGroup = text.lastIndexOf(':') + 1
  const dotted = parseIp4(text.slice(lastGroup))
  const halves = (dotted ? `${text.slice(0, lastGroup)}0:0` : text).split('::')
  const [head = [], tail = []] = halves.map((half) => (half === '' ? [] : half.split(':')))
  const missing = 8 - head.length - tail.length
  if (halves.length > 2 || (halves.length === 2 ? missing < 1 : missing !== 0)) return undefined
  const groups = [...head, ...Array<string>(missing).fill('0'), ...tail]
  if (!groups.every((group) => /^[0-9a-f]{1,4}$/i.test(group))) return undefined
  const bytes = Uint8Array.from(groups.map((group) => Number.parseInt(group, 16)).flatMap((word) => [word >> 8, word]))
  if (dotted) bytes.set(dotted, 12)
  return bytes
}

/** The IPv4 address inside an IPv4-mapped one. Any other address is given back. */
export function unmapped(ip: Uint8Array): Uint8Array {
  return ip.length === 16 && equalBytes(ip.subarray(0, 12), MAPPED_PREFIX) ? ip.subarray(12) : ip
}

/** The 16-byte form of any address. */
export const mapped = (ip: Uint8Array): Uint8Array => (ip.length === 4 ? concatBytes(MAPPED_PREFIX, ip) : ip)

/** The text of RFC 5952. */
export function formatIp(ip: Uint8Array): string {
  if (ip.length === 4) return ip.join('.')
  return unmapped(ip).length === 4 ? `::ffff:${unmapped(ip).join('.')}` : formatIp6Groups(ip)
}

/** An IPv6 address in hex groups alone, its longest run of zeros written as `::`. */
export function formatIp6Groups(ip: Uint8Array): string {
  const view = new DataView(ip.buffer, ip.byteOffset, 16)
  const groups = Array.from({ length: 8 }, (_, index) => view.getUint16(index * 2).toString(16))
  return new URL(`http://[${groups.join(':')}]`).hostname.slice(1, -1)
}

/** Makes a test for membership of any of these CIDR ranges. An address matches only ranges of its own length. */
export function ranges(...cidrs: string[]): (ip: Uint8Array) => boolean {
  const toNumber = (ip: Uint8Array) => ip.reduce((sum, byte) => (sum << 8n) | BigInt(byte), 0n)
  const networks = cidrs.map((cidr) => {
    const [address = '', prefixBits] = cidr.split('/')
    const network = parseIp(address) as Uint8Array
    const hostBits = BigInt(network.length * 8 - Number(prefixBits))
    return { length: network.length, hostBits, prefix: toNumber(network) >> hostBits }
  })
  return (ip) => {
    const value = toNumber(ip)
    return networks.some(({ length, hostBits, prefix }) => ip.length === length && value >> hostBits === prefix)
  }
}
