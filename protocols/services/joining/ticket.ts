/** An invitation as one word. docs/members.md specifies the format. */
import type { PeerId } from '@libp2p/interface'
import { peerIdFromMultihash } from '@libp2p/peer-id'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { sha256 } from '@noble/hashes/sha2.js'
import { bytesToHex, concatBytes } from '@noble/hashes/utils.js'
import { base32nopad } from '@scure/base'
import { decode as decodeMultihash } from 'multiformats/hashes/digest'
import { isLinkLocal, isLoopback, isPublic } from '../../../core/address/scope.ts'
import { PeerlineError } from '../../../core/errors.ts'
import { isRelayed } from '../../../transports/dial/address.ts'
import { transportOf } from '../../../transports/dial/rank.ts'
import { encodeFields, Fields } from '../protobuf-fields.ts'

const PREFIX = 'peerline'
const VERSION = 1
const CHECKSUM_BYTES = 4
const MAX_CHARS = 8192
const MAX_DIRECT_ADDRESSES = 5
const MAX_RELAYS = 2
const MAX_ADDRESSES_PER_RELAY = 3
export const SECRET_BYTES = 16

export interface Ticket {
  inviter: PeerId
  /** Without the inviter's id. */
  addresses: Multiaddr[]
  /** In milliseconds since 1970, cut to whole seconds. The inviter's own record decides. */
  expiresAt: number
  /** The protocol of the service that the ticket was made for. */
  service?: string
  secret: Uint8Array
}

/** What is stored in place of a secret. */
export const hashOfSecret = (secret: Uint8Array): string => bytesToHex(sha256(secret))

/** Whether text is meant as a ticket, whole or damaged. */
export const isTicket = (text: unknown): boolean =>
  typeof text === 'string' && /^peerline\d[a-z\d]{24}/.test(bare(text))

/** Keeps the addresses that are likeliest to work, so that the word stays short. */
export function encodeTicket({ inviter, addresses, expiresAt, service, secret }: Ticket): string {
  const byRelay = new Map<string, Multiaddr[]>()
  for (const address of addresses.filter(isRelayed)) {
    const [, way, relay] = /^(.+)(\/p2p\/\w+)\/p2p-circuit$/.exec(`${address}`) ?? []
    if (way && relay) byRelay.set(relay, [...(byRelay.get(relay) ?? []), multiaddr(way)])
  }
  const listed = (field: number, all: Multiaddr[], count: number): [number, Uint8Array][] =>
    best(all, count).map(({ bytes }) => [field, bytes])
  const relays = [...byRelay].slice(0, MAX_RELAYS).map(([relay, ways]): [number, Uint8Array] => {
    return [3, encodeFields([[1, multiaddr(relay).bytes], ...listed(2, ways, MAX_ADDRESSES_PER_RELAY)])]
  })
  const direct = addresses.filter((address) => !isRelayed(address))
  // The secret comes last, so that a message that quotes the start of a wrong argument does not give it away.
  const body = encodeFields([
    [1, inviter.toMultihash().bytes],
    ...listed(2, direct, MAX_DIRECT_ADDRESSES),
    ...relays,
    [4, BigInt(Math.floor(expiresAt / 1000))],
    ...(service === undefined ? [] : [[5, service] as [number, string]]),
    [6, secret],
  ])
  return `${PREFIX}${VERSION}${base32nopad.encode(concatBytes(body, checksumOf(body))).toLowerCase()}`
}

/** Its errors never quote the text. */
export function decodeTicket(text: string): Ticket {
  const [, version, letters = ''] = /^peerline(\d)(.*)$/.exec(typeof text === 'string' ? bare(text) : '') ?? []
  if (version === undefined) throw damaged(`it does not start with "${PREFIX}${VERSION}"`)
  if (Number(version) !== VERSION) throw damaged(`it has version ${version}, and this Peerline reads ${VERSION}`)
  try {
    const bytes = base32nopad.decode(letters.toUpperCase())
    const body = bytes.subarray(0, -CHECKSUM_BYTES)
    if (bytesToHex(checksumOf(body)) !== bytesToHex(bytes.subarray(-CHECKSUM_BYTES))) throw new Error('wrong checksum')
    return readBody(new Fields('Peerline', 'ticket', body))
  } catch {
    throw damaged('a part of it is missing or mistyped. Copy all of it again')
  }
}

function readBody(fields: Fields): Ticket {
  const relayed = fields.list(3).flatMap((bytes) => {
    const relay = new Fields('Peerline', 'relay', bytes)
    return relay.list(2).map((way) => multiaddr(`${multiaddr(way)}${multiaddr(relay.bytes(1))}/p2p-circuit`))
  })
  const ticket = {
    inviter: peerIdFromMultihash(decodeMultihash(fields.bytes(1))),
    addresses: [...fields.list(2).map((bytes) => multiaddr(bytes)), ...relayed],
    expiresAt: new Date(Number(fields.integer(4)) * 1000).getTime(),
    service: fields.text(5) || undefined,
    secret: fields.bytes(6),
  }
  if (ticket.secret.length !== SECRET_BYTES || Number.isNaN(ticket.expiresAt)) throw new Error('bad fields')
  return ticket
}

/** Mail, chat and terminals add quotes, line breaks, hyphens, invisible characters and capitals. None is in a ticket. */
const bare = (text: string): string =>
  text
    .slice(0, MAX_CHARS)
    .normalize('NFKC')
    .replace(/[^\p{L}\p{N}]/gu, '')
    .toLowerCase()

const checksumOf = (body: Uint8Array): Uint8Array => sha256(body).subarray(0, CHECKSUM_BYTES)

const damaged = (why: string): PeerlineError =>
  new PeerlineError('invalid-encoding', `the ticket is damaged: ${why}`, { data: { ticket: 'damaged' } })

/** Public ones first, and one of each transport before a second of any. Loopback counts only if there is no other. */
function best(addresses: Multiaddr[], count: number): Multiaddr[] {
  const remote = addresses.filter((address) => !isLoopback(address) && !isLinkLocal(address))
  const ranked = (remote.length > 0 ? remote : addresses).toSorted((a, b) => Number(isPublic(b)) - Number(isPublic(a)))
  const firsts = ranked.filter((one) => ranked.find((other) => transportOf(other) === transportOf(one)) === one)
  return [...new Set([...firsts, ...ranked])].slice(0, count)
}
