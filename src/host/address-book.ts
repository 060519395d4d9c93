import type { Libp2p, PeerId, PeerUpdate } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { deserializeUnderlays, MAX_UNDERLAYS, serializeUnderlays } from '../../core/address/underlays.ts'
import { PeerlineError } from '../../core/errors.ts'
import { RecentMap } from '../../core/recent-map.ts'
import { isJsOnly, oneTimeAddresses } from '../../transports/dial/address.ts'
import { transportsOf } from '../../transports/dial/target.ts'

const MAX_PEERS = 4096
const MAX_ADDRESS_BYTES = 400

export interface BookEntry {
  /** The addresses without their peer id, in Bee's serialization. */
  underlays: Uint8Array
  /** Whether the user added them. Those are never pushed out by what is learned. */
  isAdded: boolean
}

/** Where peers can be reached: what the user has added, and what was learned from peers that this host dialed. */
export class AddressBook {
  onChange: (() => void) | undefined
  /** The sequence number of this host's own latest address record. It is stored with the book. */
  sequenceNumber = 0
  /** Gives a member's addresses, which are kept with the member. */
  ofMember?: (id: string) => Multiaddr[]
  readonly #added = new Map<string, Uint8Array>()
  /** Added addresses that have no portable bytes, such as `/memory/a`. They last only as long as the process. */
  readonly #jsOnly = new Map<string, Multiaddr[]>()
  readonly #learned = new RecentMap<string, Uint8Array>(MAX_PEERS)

  /** Whether one more peer can be learned without another being forgotten. */
  get hasRoom(): boolean {
    return this.#learned.size < MAX_PEERS
  }

  /** Peers ignore a record whose number is not above the last, so the number never goes back with the clock. */
  nextSequenceNumber(): number {
    this.sequenceNumber = Math.max(Date.now(), this.sequenceNumber + 1)
    this.onChange?.()
    return this.sequenceNumber
  }

  has(id: string): boolean {
    return this.#added.has(id) || this.#learned.has(id)
  }

  get(peer: PeerId | string): Multiaddr[] {
    const id = peer.toString()
    return unique([...this.#addedFor(id), ...(this.ofMember?.(id) ?? []), ...read(this.#learned.get(id))])
  }

  add(peer: PeerId, addresses: Multiaddr[]): void {
    const id = peer.toString()
    const all = unique([...this.#addedFor(id), ...addresses])
    if (all.length > MAX_UNDERLAYS) {
      throw new PeerlineError(
        'too-large',
        `${peer} would have ${all.length} added addresses, and may have ${MAX_UNDERLAYS}`,
      )
    }
    if (this.#addedFor(id).length === 0 && this.#added.size + this.#jsOnly.size >= MAX_PEERS) {
      throw new PeerlineError('too-large', `addresses were added for ${MAX_PEERS} peers already, which is the limit`)
    }
    this.#putAdded(id, all)
  }

  /** Puts `addresses` ahead of those learned before. Any that belong to another peer or are malformed are left out. */
  learn(peer: PeerId | string, addresses: readonly Multiaddr[]): void {
    const id = peer.toString()
    const lasting = addresses.filter((address) => !oneTimeAddresses.has(address))
    const usable = transportsOf(id, lasting.slice(0, MAX_UNDERLAYS)).filter(
      (address) => !isJsOnly(address) && address.bytes.length <= MAX_ADDRESS_BYTES,
    )
    const before = read(this.#learned.get(id))
    if (usable.every((address) => before.some((other) => other.equals(address)))) return
    this.#put(this.#learned, id, unique([...usable, ...before]).slice(0, MAX_UNDERLAYS))
  }

  /** Keeps only the peer's addresses that pass `shouldStay`. */
  filter(peer: PeerId, shouldStay: (address: Multiaddr) => boolean): void {
    const id = peer.toString()
    this.#putAdded(id, this.#addedFor(id).filter(shouldStay))
    this.#put(this.#learned, id, read(this.#learned.get(id)).filter(shouldStay))
  }

  entries(): [string, BookEntry][] {
    const listed = (table: Map<string, Uint8Array>, isAdded: boolean): [string, BookEntry][] =>
      [...table].map(([id, underlays]) => [id, { underlays, isAdded }])
    return [...listed(this.#added, true), ...listed(this.#learned, false)]
  }

  restore(id: string, { underlays, isAdded }: BookEntry): void {
    ;(isAdded ? this.#added : this.#learned).set(id, underlays)
  }

  /** Follows the addresses of the peers that this host has dialed. A stranger that dials in cannot fill the book. */
  watch(libp2p: Libp2p): void {
    libp2p.addEventListener('connection:open', ({ detail: { direction, remotePeer, remoteAddr } }) => {
      if (direction === 'outbound') this.learn(remotePeer, [remoteAddr])
    })
    libp2p.addEventListener('peer:identify', ({ detail: { connection, peerId, listenAddrs } }) => {
      if (connection.direction === 'outbound') this.learn(peerId, [connection.remoteAddr, ...listenAddrs])
      else if (this.has(peerId.toString())) this.learn(peerId, listenAddrs)
    })
    libp2p.addEventListener('peer:update', ({ detail }) => this.#forgetWithdrawn(detail))
  }

  /** A peer that now lists no address at all may be a temporary node with the same key, so that changes nothing. */
  #forgetWithdrawn({ peer, previous }: PeerUpdate): void {
    const id = peer.id.toString()
    if (!this.#learned.has(id) || !peer.addresses.some(({ isCertified }) => isCertified)) return
    const current = new Set(peer.addresses.map(({ multiaddr }) => String(multiaddr)))
    const withdrawn = previous?.addresses.filter((old) => old.isCertified && !current.has(String(old.multiaddr))) ?? []
    if (withdrawn.length === 0) return
    const isCurrent = (address: Multiaddr): boolean => !withdrawn.some(({ multiaddr }) => multiaddr.equals(address))
    this.#put(this.#learned, id, read(this.#learned.get(id)).filter(isCurrent))
    this.learn(
      id,
      peer.addresses.map(({ multiaddr }) => multiaddr),
    )
  }

  #addedFor(id: string): Multiaddr[] {
    return [...read(this.#added.get(id)), ...(this.#jsOnly.get(id) ?? [])]
  }

  #putAdded(id: string, addresses: Multiaddr[]): void {
    if (addresses.some(isJsOnly)) this.#jsOnly.set(id, addresses.filter(isJsOnly))
    else this.#jsOnly.delete(id)
    this.#put(
      this.#added,
      id,
      addresses.filter((address) => !isJsOnly(address)),
    )
  }

  #put(table: Map<string, Uint8Array>, id: string, addresses: Multiaddr[]): void {
    if (addresses.length === 0) table.delete(id)
    // The copy is for Node, where a small array is a view that keeps 8 KiB of a shared pool alive.
    else table.set(id, new Uint8Array(serializeUnderlays(addresses)))
    this.onChange?.()
  }
}

function read(underlays: Uint8Array | undefined): Multiaddr[] {
  return underlays ? deserializeUnderlays(underlays) : []
}

function unique(addresses: Multiaddr[]): Multiaddr[] {
  return [...new Map(addresses.map((address) => [address.toString(), address])).values()]
}
