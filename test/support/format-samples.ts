/** Generators of multiaddrs and their mutations. They use Node and @scure/base, and none of the code under test. */
import { base32nopad, base36, base58, base64 } from '@scure/base'
import fc from 'fast-check'

/** Set PEERLINE_SEED to try other samples. */
export const seed = Number(process.env.PEERLINE_SEED ?? 20260101)

export const sample = (arbitrary, numRuns) => fc.sample(arbitrary, { seed, numRuns })
export const holds = (property, numRuns = 200) => fc.assert(property, { seed, numRuns })

export const hex = (bytes) => Buffer.from(bytes).toString('hex')
export const unhex = (text) => Uint8Array.from(Buffer.from(text, 'hex'))
export const utf8 = (text) => new TextEncoder().encode(text)
export const bytesOf = (minLength, maxLength = minLength) => fc.uint8Array({ minLength, maxLength, size: 'max' })

/** Bytes in which runs of zeros, which most bases treat specially, are common. */
export const payload = fc
  .array(
    fc.oneof(
      bytesOf(0, 40),
      fc.nat(9).map((count) => new Uint8Array(count)),
    ),
    { maxLength: 4 },
  )
  .map((pieces) => Uint8Array.from(Buffer.concat(pieces)))

export const collect = async (items) => {
  const all = []
  for await (const item of items) all.push(item)
  return all
}

const oneOf = fc.constantFrom
const joined = (...pieces) =>
  fc
    .tuple(...pieces.map((piece) => (typeof piece === 'string' ? fc.constant(piece) : piece)))
    .map((all) => all.join(''))

/** Addresses at and just outside the edges of every range that `manet` knows. */
const EDGE_IP4 = `0.0.0.0 0.255.255.255 1.0.0.0 8.8.8.8 9.255.255.255 10.0.0.0 10.255.255.255 11.0.0.0 100.63.255.255
  100.64.0.0 100.127.255.255 100.128.0.0 126.255.255.255 127.0.0.1 127.255.255.255 128.0.0.0 169.254.0.1 169.255.0.0
  172.15.255.255 172.16.0.0 172.31.255.255 172.32.0.0 192.0.0.63 192.0.0.64 192.0.2.1 192.0.3.0 192.88.99.1 192.88.98.1
  192.168.0.1 192.169.0.0 198.17.255.255 198.18.0.0 198.19.255.255 198.20.0.0 198.51.100.1 198.51.101.1 203.0.113.1
  203.0.112.1 223.255.255.255 224.0.0.1 224.0.1.0 239.255.255.255 240.0.0.0 255.255.255.255`.split(/\s+/)
const EDGE_IP6 =
  `:: ::1 ::2 1fff::1 2000:: 2001::1 2001:db8::1 2001:db9:: 2002::1 3fff::1 4000:: 64:ff9b::a00:1 64:ff9b::1:0:0
  64:ff9b:1::1 64:ff9b:2:: fbff:: fc00:: fdff::1 fe00:: fe80::1 febf::1 fec0:: ff01::1 ff02::1 ff12::1 ff05::2 1:0:0:2:0:0:0:3
  1:0:0:2:0:0:3:4 1:2:3:4:5:6:7:: ::1.2.3.4 FE80::A`.split(/\s+/)

const ip4 = fc.oneof(oneOf(...EDGE_IP4), fc.ipV4())
const ip6 = fc.oneof(oneOf(...EDGE_IP6), joined('::ffff:', ip4), fc.ipV6())
const port = fc.oneof(fc.nat(65535), oneOf(0, 80, 65535, '0080')).map(String)
const host = joined(
  oneOf('', 'a.', 'x', 'münchen.'),
  oneOf(
    'localhost',
    'LOCALHOST',
    'localhost.',
    'local',
    'test',
    'invalid',
    'home.arpa',
    'ip6.arpa',
    'in-addr.arpa',
    'example.com',
  ),
)
const sha256Multihash = bytesOf(32).map((digest) => Uint8Array.of(0x12, 32, ...digest))
const peerMultihash = fc.oneof(
  sha256Multihash,
  bytesOf(32).map((key) => Uint8Array.of(0, 36, 8, 1, 0x12, 32, ...key)),
)
const lowerBase32 = (bytes) => base32nopad.encode(bytes).toLowerCase()

export const peerIdText = fc.oneof(
  peerMultihash.map(base58.encode),
  peerMultihash.map((bytes) => `b${lowerBase32(Uint8Array.of(1, 0x72, ...bytes))}`),
  peerMultihash.map((bytes) => `k${base36.encode(Uint8Array.of(1, 0x72, ...bytes)).toLowerCase()}`),
)

const onion = (length) => joined(bytesOf(length).map(lowerBase32), ':', fc.integer({ min: 1, max: 65535 }))
const FLAGS =
  'p2p-webrtc-direct webrtc-direct webrtc p2p-circuit udt utp https tls noise quic quic-v1 webtransport ws wss http plaintextv2'

/** A value for each protocol but `unix`, or `undefined` where it takes none. */
export const VALUES = {
  ...Object.fromEntries(FLAGS.split(' ').map((name) => [name, undefined])),
  ...Object.fromEntries(['tcp', 'udp', 'dccp', 'sctp'].map((name) => [name, port])),
  ...Object.fromEntries(['dns', 'dns4', 'dns6', 'dnsaddr', 'sni'].map((name) => [name, host])),
  ip4: fc.oneof(ip4, ip4, joined('::ffff:', ip4)),
  ip6: fc.oneof(ip6, ip6, ip4),
  ip6zone: oneOf('eth0', '1', 'a%b'),
  ipcidr: fc.nat(255).map(String),
  p2p: peerIdText,
  ipfs: peerIdText,
  onion: onion(10),
  onion3: onion(35),
  garlic64: bytesOf(386, 390).map((bytes) => base64.encode(bytes).replaceAll('+', '-').replaceAll('/', '~')),
  garlic32: fc.oneof(bytesOf(32), bytesOf(35, 40)).map(lowerBase32),
  certhash: sha256Multihash.chain((bytes) =>
    oneOf(`u${Buffer.from(bytes).toString('base64url')}`, `z${base58.encode(bytes)}`),
  ),
  'http-path': fc
    .array(oneOf('a', '%2F', '%2f', '+', '%20', '~', '*', '%ff', 'é', '.', '%25'), { minLength: 1, maxLength: 5 })
    .map((all) => all.join('')),
  memory: fc.bigInt(0n, 2n ** 64n - 1n).map(String),
}

const component = (...names) =>
  fc.oneof(...names.map((name) => (VALUES[name] ? joined(`/${name}/`, VALUES[name]) : fc.constant(`/${name}`))))
const maybe = (arbitrary, freq = 2) => fc.option(arbitrary, { nil: '', freq })

/** Any protocols in any order. */
export const anyAddress = joined(
  fc.array(component(...Object.keys(VALUES)), { minLength: 1, maxLength: 4 }).map((all) => all.join('')),
  oneOf('', '', '', '', '/', '/unix/tmp/a.sock', '/unix/a//b%20c/p2p/x'),
)

/** A host, then the protocols that real nodes put after one. */
export const hostAddress = joined(
  oneOf('', '', '', '', '', '', '/ip6zone/eth0', '/ip6zone/a/ip6zone/b'),
  component('ip4', 'ip4', 'ip4', 'ip6', 'ip6', 'ip6', 'dns', 'dns4', 'dns6', 'dnsaddr'),
  maybe(component('tcp', 'tcp', 'tcp', 'udp', 'sctp', 'ip4'), 6),
  oneOf('', '', '/ws', '/wss', '/tls/ws', '/tls/sni/a.example/ws', '/ws/tls', '/tls/http', '/quic-v1'),
  maybe(component('p2p')),
)

function mutate(items, replacement) {
  const edit = fc.tuple(fc.nat(), fc.nat(), fc.nat(4), replacement)
  return fc.array(edit, { minLength: 1, maxLength: 2 }).map((edits) => {
    const copy = [...items]
    for (const [high, low, kind, item] of edits) {
      const at = (high + low) % (copy.length + 1)
      if (kind === 0) copy.length = at
      else if (kind === 1) copy.splice(at, 1)
      else copy.splice(at, kind === 2 ? 0 : 1, item)
    }
    return copy
  })
}

const strayCharacter = oneOf(...'//::..0019afgAFzQ=%+-_ \nı')
const strayByte = fc.oneof(fc.nat(255), oneOf(0, 1, 0x20, 0x2f, 0x7f, 0x80, 0x99, 0xff))

/** With one or two items cut off, dropped, added or replaced. */
export const mutatedText = (texts) => texts.chain((text) => mutate(text, strayCharacter)).map((all) => all.join(''))
export const mutatedBytes = (all) => all.chain((bytes) => mutate(bytes, strayByte)).map((each) => Uint8Array.from(each))
