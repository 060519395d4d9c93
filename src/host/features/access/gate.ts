import type { Connection, ConnectionGater, Libp2p, MultiaddrConnection, PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { ranges } from '../../../../core/address/ip.ts'
import { invalidArgument } from '../../../../core/checks.ts'
import { PeerlineError } from '../../../../core/errors.ts'
import { withTimeout } from '../../../../core/signals.ts'
import { warn } from '../../../../core/warnings.ts'
import type { CallService } from '../../../../protocols/calls/service.ts'
import { splitAddress } from '../../../../transports/dial/address.ts'
import { keyOfPeer, type Roster } from '../../../../transports/dial/roster.ts'
import { splitRanges } from './networks.ts'
import { aliasesOf, destinationOf, readIp, statedIps } from './remote-ips.ts'

/** Lists of peer ids, members' names and IP ranges such as `10.0.0.0/8`. They hold for connections in both directions. */
export interface AccessLists {
  /** If it has entries, a peer must match one of them, by its id or by its IP. */
  allow?: readonly (PeerId | string)[]
  /** A peer that matches an entry is shut out, whatever `allow` says. */
  deny?: readonly (PeerId | string)[]
}

const SHUT_OUT_MS = 1000
const ADMITS_ALL = 'admits everyone who is not in deny.'

interface List {
  ids: Set<string>
  hasRanges: boolean
  /** Whether it covers every IPv4 address, or every IPv6 address. */
  hasWholeRange: boolean
  covers(ip: Uint8Array): boolean
}

export function readAccessList(name: string, entries: AccessLists['allow']): List {
  const { cidrs, others } = splitRanges(entries)
  const ids = others.map((text) => {
    try {
      return keyOfPeer(text)
    } catch {
      throw invalidArgument(name, 'a list of peer ids, names and IP ranges', text)
    }
  })
  const hasWholeRange = cidrs.some((cidr) => cidr.endsWith('/0'))
  return { ids: new Set(ids), hasRanges: cidrs.length > 0, hasWholeRange, covers: ranges(...cidrs) }
}

/** Replaces the names in an address with their IPs. */
export type ResolveNames = (address: Multiaddr) => Promise<Multiaddr[]>

/** Applies {@link AccessLists} as early as it can: by IP before any handshake, and by id once that is proven. */
export class Gate {
  readonly gater: ConnectionGater = {
    denyDialMultiaddr: async (address) =>
      this.#denies(this.#hasRanges ? await this.#ipsOf(address) : [], splitAddress(address).peerId),
    denyInboundConnection: (link) => this.#deniesLink(link),
    denyInboundEncryptedConnection: (peer, link) => this.#deniesLink(link, peer),
    denyOutboundEncryptedConnection: (peer, link) => this.#deniesLink(link, peer),
    denyInboundUpgradedConnection: (peer, link) => this.#deniesLink(link, peer),
    denyOutboundUpgradedConnection: (peer, link) => this.#deniesLink(link, peer),
  }
  readonly #roster: Roster
  readonly #resolveNames: ResolveNames
  /** The IPs behind connections to names. The key is the one object that a connection shares with its socket. */
  readonly #foundIps = new WeakMap<Connection['timeline'], Uint8Array[]>()
  #lists: { allow: List; deny: List }

  constructor(lists: AccessLists, resolveNames: ResolveNames, roster: Roster) {
    this.#roster = roster
    this.#lists = readLists(lists)
    this.#resolveNames = resolveNames
    if (lists.allow?.length === 0) warn(`allow is empty, so this host ${ADMITS_ALL}`)
  }

  /** The lists can change while another gater is deciding, so each connection is checked once more as it opens. */
  watch(libp2p: Libp2p): void {
    this.#reviewNames()
    libp2p.addEventListener('connection:open', ({ detail }) => {
      if (this.#deniesConnection(detail)) detail.abort(noLongerAllowed())
    })
  }

  async replace(lists: AccessLists, libp2p: Libp2p): Promise<void> {
    const before = this.#lists
    this.#lists = readLists(lists)
    this.#reviewNames()
    const { allow } = this.#lists
    const wasClosed = !isEmpty(before.allow)
    if (isEmpty(allow) && (wasClosed || lists.allow))
      warn(`setAccess left this host with no entry in allow, so it ${ADMITS_ALL}`)
    else if (wasClosed && allow.hasWholeRange && !before.allow.hasWholeRange)
      warn(`setAccess put a range of all IPs in allow, so this host ${ADMITS_ALL}`)
    if (lists.deny === undefined && !isEmpty(before.deny))
      warn('setAccess lifted deny, which it was not given, so this host admits everyone whom allow does not shut out.')
    const sweep = libp2p.getConnections().map(async (connection) => {
      if (this.#knownIps(connection) === undefined) await this.#lookUp(connection)
      if (this.#deniesConnection(connection)) await shutOut(connection, libp2p)
    })
    await Promise.all(sweep)
    // A session that waits for a path has no open connection.
    callsOf(libp2p).endSessions((last) => last.status !== 'open' && this.#deniesConnection(last))
  }

  #reviewNames(): void {
    this.#roster.denied = this.#lists.deny.ids
    this.#roster.review([...this.#lists.allow.ids, ...this.#lists.deny.ids]).forEach(warn)
  }

  get #hasRanges(): boolean {
    return this.#lists.allow.hasRanges || this.#lists.deny.hasRanges
  }

  #deniesConnection(connection: Connection): boolean {
    return this.#denies(this.#knownIps(connection), connection.remotePeer)
  }

  /** A name can give another answer each time, so the IP that the socket reached counts wherever it is known. */
  async #deniesLink(link: MultiaddrConnection & { remoteIp?: string }, peer?: PeerId): Promise<boolean> {
    const reached = link.remoteIp === undefined ? undefined : readIp(link.remoteIp)
    if (reached) this.#foundIps.set(link.timeline, [reached])
    if (this.#knownIps(link) === undefined) await this.#lookUp(link)
    return this.#denies(this.#knownIps(link), peer)
  }

  /** `ips` is `undefined` for a name that does not resolve. Without `peer`, it denies only what no id could save. */
  #denies(ips: Uint8Array[] | undefined, peer?: PeerId | string): boolean {
    const { allow, deny } = this.#lists
    if (ips === undefined || ips.flatMap(aliasesOf).some(deny.covers)) return true
    if (peer !== undefined && deny.ids.size > 0 && this.#roster.matches(deny.ids, `${peer}`)) return true
    if (isEmpty(allow) || (ips.length > 0 && ips.map(destinationOf).every(allow.covers))) return false
    return peer === undefined ? allow.ids.size === 0 : !this.#roster.matches(allow.ids, `${peer}`)
  }

  #knownIps({ remoteAddr, timeline }: Link): Uint8Array[] | undefined {
    return this.#hasRanges ? (this.#foundIps.get(timeline) ?? statedIps(remoteAddr)) : []
  }

  async #lookUp({ remoteAddr, timeline }: Link): Promise<void> {
    const ips = await this.#ipsOf(remoteAddr)
    if (ips) this.#foundIps.set(timeline, ips)
  }

  async #ipsOf(address: Multiaddr): Promise<Uint8Array[] | undefined> {
    const stated = statedIps(address)
    if (stated) return stated
    const resolved = await this.#resolveNames(address).catch(() => undefined)
    return resolved?.flatMap((each) => statedIps(each) ?? [])
  }
}

type Link = Pick<Connection, 'remoteAddr' | 'timeline'>

const isEmpty = ({ ids, hasRanges }: List): boolean => ids.size === 0 && !hasRanges

function readLists({ allow, deny }: AccessLists): { allow: List; deny: List } {
  return { allow: readAccessList('allow', allow), deny: readAccessList('deny', deny) }
}

const callsOf = (libp2p: Libp2p): CallService => libp2p.services.requestResponse as CallService
const noLongerAllowed = (): PeerlineError => new PeerlineError('refused', 'the peer is no longer allowed')

/** Closing resets every stream and takes no new one. Unlike an abort, it lets the peer read that its sessions are over. */
async function shutOut(connection: Connection, libp2p: Libp2p): Promise<void> {
  const closing = withTimeout('closing', SHUT_OUT_MS, undefined, (signal) => {
    callsOf(libp2p).endSessions((each) => each === connection)
    const closed = connection.close({ signal })
    for (const stream of [...connection.streams]) stream.abort(noLongerAllowed())
    return closed
  })
  await closing.catch(() => connection.abort(noLongerAllowed()))
}
