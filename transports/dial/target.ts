import { isPeerId, type PeerId } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { isMultiaddr, type Multiaddr } from '@multiformats/multiaddr'
import { addressFromText, unquoted } from '../../core/address/suggest.ts'
import { invalidArgument } from '../../core/checks.ts'
import { PeerlineError } from '../../core/errors.ts'
import { printable } from '../../core/printable.ts'
import { RecentMap } from '../../core/recent-map.ts'
import { readAddress, splitAddress } from './address.ts'

/**
 * Whom to reach: a peer id, a multiaddr, or several multiaddrs of one peer, as objects or strings. A string may also be
 * `host:port`, a URL, or a list with commas or line breaks between its addresses.
 */
export type Target = PeerId | Multiaddr | string | readonly (Multiaddr | string)[]

export interface ParsedTarget {
  /** Absent where no address names a peer; whoever answers is then accepted. */
  peer: PeerId | undefined
  /** Without their peer id. */
  addresses: Multiaddr[]
  /** The peer id, or else the addresses. Callers with the same key share one dial. */
  key: string
  /** Peer routing is not asked for further addresses. */
  skipsLookUp?: boolean
}

/** A comma counts only before the start of an address, since a path may hold one. */
const LIST_SEPARATOR = /,?[\r\n]+|,(?= *(?:$|[/[]|[\w.-]+:[\d/]))/

// Parsing costs several times more than a pipelined call, and callers tend to repeat their targets.
const parsedObjects = new WeakMap<object, ParsedTarget>()
const parsedStrings = new RecentMap<string, ParsedTarget>(1024)

export function parseTarget(target: Target): ParsedTarget {
  if (Array.isArray(target)) return merge(target.map(parseTarget))
  const single = target as PeerId | Multiaddr | string
  let parsed = typeof single === 'string' ? parsedStrings.get(single) : parsedObjects.get(single)
  if (parsed === undefined) {
    parsed = typeof single === 'string' ? parseText(single) : parseObject(single)
    if (typeof single === 'string') parsedStrings.set(single, parsed)
    else parsedObjects.set(single, parsed)
  }
  return parsed
}

/** The peer that a target names. */
export function peerOf(target: Target): PeerId {
  const { peer, key } = parseTarget(target)
  if (peer === undefined) throw new PeerlineError('invalid-address', `${printable(key)} does not end in /p2p/<peer id>`)
  return peer
}

/** A peer's addresses without its id. They may come from anyone, so those malformed or of another peer are left out. */
export function transportsOf(id: string, addresses: readonly Multiaddr[]): Multiaddr[] {
  return addresses.flatMap((address) => {
    try {
      const { transport, peerId = id } = splitAddress(address)
      return transport && peerId === id ? [transport] : []
    } catch {
      return []
    }
  })
}

/** The addresses or names in a target's text, without the whitespace or quotes around them. */
export function splitList(text: string): string[] {
  return text.split(LIST_SEPARATOR).flatMap((item) => unquoted(item.trim()) || [])
}

function parseText(text: string): ParsedTarget {
  const items = splitList(text)
  if (items.length > 1) return merge(items.map(parseText))
  const [item = ''] = items
  return parseObject(/^\w*$/.test(item) ? parsePeerId(item) : readAddress(item, addressFromText))
}

function parseObject(target: PeerId | Multiaddr): ParsedTarget {
  if (isPeerId(target)) return { peer: target, addresses: [], key: target.toString() }
  if (!isMultiaddr(target)) {
    throw invalidArgument('the target', 'a peer id, a multiaddr or a list of multiaddrs', target)
  }
  const { transport, peerId } = splitAddress(target)
  const peer = peerId === undefined ? undefined : parsePeerId(peerId)
  return { peer, addresses: transport ? [transport] : [], key: String(peer ?? transport) }
}

function parsePeerId(text: string): PeerId {
  try {
    return peerIdFromString(text)
  } catch (cause) {
    throw new PeerlineError(
      'invalid-address',
      `"${printable(text, 80)}" is neither a peer id nor a multiaddr, nor a name that this host knows`,
      {
        cause,
      },
    )
  }
}

function merge(parts: ParsedTarget[]): ParsedTarget {
  if (parts.length === 0) throw new PeerlineError('invalid-argument', 'the target is an empty list')
  const peer = parts.find((part) => part.peer)?.peer
  const stranger = parts.find((part) => part.peer?.equals(peer) === false)
  if (stranger) throw new PeerlineError('invalid-argument', `the target names two peers, ${peer} and ${stranger.peer}`)
  const addresses = parts.flatMap((part) => part.addresses)
  return { peer, addresses, key: peer?.toString() ?? addresses.join(' ') }
}
