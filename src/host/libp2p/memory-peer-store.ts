import {
  type AbortOptions,
  type Address,
  type ConnectionGater,
  type ConsumePeerRecordOptions,
  InvalidParametersError,
  isPeerId,
  type Libp2pEvents,
  NotFoundError,
  type Peer,
  type PeerData,
  type PeerId,
  type PeerQuery,
  type PeerStore,
  type TypedEventTarget,
} from '@libp2p/interface'
import type { ConnectionManager, TransportManager } from '@libp2p/interface-internal'
import { RecentMap } from '../../../core/recent-map.ts'
import { isInProcess } from '../../../transports/memory/transport.ts'
import { consumePeerRecord } from './consume-peer-record.ts'
import { addressesOf, emptyEntry, isSamePeer, type PeerEntry, toPeer, updated } from './peer-entry.ts'

const HOUR_MS = 3600 * 1000
const MAX_ADDRESS_AGE_MS = HOUR_MS
const MAX_PEER_AGE_MS = 6 * HOUR_MS
const MAX_DEPARTED_PEERS = 2048

interface Components {
  peerId: PeerId
  peerStore: PeerStore
  connectionGater: ConnectionGater
  connectionManager: ConnectionManager
  transportManager: TransportManager
  events: TypedEventTarget<Libp2pEvents>
}

/**
 * Gives libp2p's peer store a body that holds objects. The stock one takes a lock, then decodes and encodes a peer's
 * whole record, on every access, and it keeps every stranger that ever connected. libp2p has no option for another
 * store and its parts already hold this one, so the object's methods are replaced. In a browser it has none before.
 */
export function memoryPeerStore(components: Components): object {
  const { peerStore } = components
  const store = new MemoryPeerStore(components)
  const methods: PeerStore = {
    get: async (id, options) => store.get(id, options),
    has: async (id) => store.has(id),
    delete: async (id) => store.delete(id),
    all: async (query) => store.all(query),
    forEach: async (visit, query) => store.all(query).forEach((peer) => void visit(peer)),
    save: (id, data, options) => store.write('save', id, data, options),
    patch: (id, data, options) => store.write('patch', id, data, options),
    merge: (id, data, options) => store.write('merge', id, data, options),
    async getInfo(id, options) {
      const peer = await peerStore.get(id, options)
      return { id: peer.id, multiaddrs: peer.addresses.map(({ multiaddr }) => multiaddr) }
    },
    consumePeerRecord: (bytes: Uint8Array, second?: PeerId | ConsumePeerRecordOptions, third?: AbortOptions) =>
      consumePeerRecord(peerStore, bytes, isPeerId(second) ? { ...third, expectedPeer: second } : (second ?? third)),
  }
  Object.assign(peerStore, methods)
  return {}
}

class MemoryPeerStore {
  readonly #entries = new Map<string, PeerEntry>()
  readonly #self: string
  readonly #events: Components['events']
  readonly #gater: ConnectionGater
  readonly #connections: ConnectionManager
  readonly #transports: TransportManager

  constructor({ transportManager, peerId, events, connectionGater, connectionManager }: Components) {
    this.#self = peerId.toString()
    this.#events = events
    this.#transports = transportManager
    this.#gater = connectionGater
    this.#connections = connectionManager
    // A tag means that some service cares for the peer.
    const departed = new RecentMap<string, PeerId>(MAX_DEPARTED_PEERS, (_key, peer) => {
      if (this.#find(peer)?.tags.size === 0) this.delete(peer)
    })
    events.addEventListener('connection:open', ({ detail }) => departed.delete(detail.remotePeer.toString()))
    events.addEventListener('peer:disconnect', ({ detail }) => departed.set(detail.toString(), detail))
  }

  /** A connected peer counts as known, also before identify has run. */
  get(id: PeerId, options?: AbortOptions): Peer {
    options?.signal?.throwIfAborted()
    const entry = this.#find(id) ?? (this.#isConnected(id) ? emptyEntry(id) : undefined)
    if (entry === undefined) throw new NotFoundError()
    return toPeer(entry)
  }

  has(id: PeerId): boolean {
    return this.#find(id) !== undefined
  }

  delete(id: PeerId): void {
    if (id.toString() !== this.#self) this.#entries.delete(id.toString())
  }

  all({ filters = [], orders = [] }: PeerQuery = {}): Peer[] {
    const entries = [...this.#entries].flatMap(([key, { id }]) => (key !== this.#self && this.#find(id)) || [])
    const peers = entries.map(toPeer).filter((peer) => filters.every((keeps) => keeps(peer)))
    return orders.reduce((sorted, order) => sorted.sort(order), peers)
  }

  /** Unless a gater has addresses to judge, the change is made before this returns. */
  async write(how: 'save' | 'patch' | 'merge', id: PeerId, data: PeerData, options?: AbortOptions): Promise<Peer> {
    options?.signal?.throwIfAborted()
    if (typeof data !== 'object' || data === null) throw new InvalidParametersError('Invalid PeerData')
    let addresses = addressesOf(data)?.filter(({ multiaddr }) => !isInProcess(multiaddr, this.#transports))
    if (addresses && this.#gater.filterMultiaddrForPeer) addresses = await this.#allowed(id, addresses)
    const previous = this.#find(id)
    const old = previous && how !== 'save' ? previous : emptyEntry(id)
    const entry = updated(old.id.publicKey ? old : { ...old, id }, data, addresses, how === 'merge')
    this.#entries.set(id.toString(), entry)
    const peer = toPeer(entry)
    if (previous === undefined || !isSamePeer(previous, entry)) {
      const detail = { peer, previous: previous && toPeer(previous) }
      this.#events.safeDispatchEvent(id.toString() === this.#self ? 'self:peer:update' : 'peer:update', { detail })
    }
    return peer
  }

  async #allowed(id: PeerId, addresses: Address[]): Promise<Address[]> {
    const verdicts = await Promise.all(
      addresses.map(({ multiaddr }) => this.#gater.filterMultiaddrForPeer?.(id, multiaddr)),
    )
    return addresses.filter((_address, index) => verdicts[index])
  }

  /** The entry without what has expired. What a peer has said of itself holds for as long as it is connected. */
  #find(id: PeerId): PeerEntry | undefined {
    const key = id.toString()
    const entry = this.#entries.get(key)
    if (entry === undefined) return undefined
    const nowMs = Date.now()
    const isCurrent = key === this.#self || this.#isConnected(id)
    if (!isCurrent && nowMs - entry.updatedAtMs > MAX_PEER_AGE_MS) return void this.#entries.delete(key)
    const addresses = entry.addresses.filter(({ seenAtMs }) => isCurrent || nowMs - seenAtMs < MAX_ADDRESS_AGE_MS)
    const tags = new Map([...entry.tags].filter(([, { expiry }]) => expiry === undefined || expiry >= nowMs))
    return { ...entry, addresses, tags }
  }

  #isConnected(id: PeerId): boolean {
    return this.#connections.getConnections(id).length > 0
  }
}
