import type {
  Connection,
  Libp2pEvents,
  PeerId,
  PeerStore,
  PeerUpdate,
  TypedEventTarget,
  Upgrader,
} from '@libp2p/interface'
import type { ConnectionManager, Registrar } from '@libp2p/interface-internal'
import { backgroundTimeout } from '../../../core/signals.ts'

/** The host's own record takes up changes to its protocols this long after the first, or when it is read. */
const OWN_PROTOCOLS_DELAY_MS = 50

/** With private members, for which `libp2p` is pinned. */
interface Components {
  peerId: PeerId
  peerStore: PeerStore
  events: TypedEventTarget<Libp2pEvents>
  connectionManager: ConnectionManager & { reconnectQueue: { maybeReconnect(peer: PeerId): Promise<void> } }
  upgrader: Upgrader & { components: object }
  registrar: Registrar & {
    components: object
    handlers: Map<string, unknown>
    topologies: Map<string, unknown>
    _onDisconnect(event: { detail: PeerId }): Promise<void>
    _onPeerUpdate(event: { detail: PeerUpdate }): Promise<void>
  }
}

/** Mends the places where libp2p's work for one stream, protocol or connection grows with the number of all of them. */
export function linearBookkeeping(components: object): object {
  skipStreamNotes(components as Components)
  batchOwnProtocols(components as Components)
  compareProtocolsAsSets(components as Components)
  keepConnectionList(components as Components)
  skipUnwatchedDisconnects(components as Components)
  return {}
}

/**
 * A connection adds the protocol of each stream to the peer's record, which is its only use of the store. Identify
 * lists a peer's protocols anyway, and without crediting a caller with the protocols that it calls.
 */
function skipStreamNotes({ upgrader }: Components): void {
  upgrader.components = Object.create(upgrader.components, { peerStore: { value: { merge: () => {} } } })
}

/** The registrar rewrites the host's own record for each protocol that is added or removed. */
function batchOwnProtocols({ registrar, peerStore, peerId }: Components): void {
  let timer: ReturnType<typeof setTimeout> | undefined
  const write = (): void => {
    clearTimeout(timer)
    timer = undefined
    void peerStore.patch(peerId, { protocols: registrar.getProtocols() })
  }
  const noteChange = (): void => {
    timer ??= backgroundTimeout(write, OWN_PROTOCOLS_DELAY_MS)
  }
  const { get } = peerStore
  peerStore.get = (id, options) => {
    if (timer !== undefined && peerId.equals(id)) write()
    return get(id, options)
  }
  // The registrar's only `merge` is the one in `handle`.
  registrar.components = { peerId, peerStore: { get, merge: noteChange } }
  registrar.unhandle = async (protocols) => {
    for (const protocol of [protocols].flat()) registrar.handlers.delete(protocol)
    noteChange()
  }
}

/** To find the protocols that a peer has dropped, the registrar searches the new list for each entry of the old. */
function compareProtocolsAsSets({ registrar, events }: Components): void {
  events.removeEventListener('peer:update', registrar._onPeerUpdate)
  events.addEventListener('peer:update', ({ detail: { peer, previous } }) => {
    if (previous === undefined) return
    const kept = new Set(peer.protocols)
    const dropped = previous.protocols.filter((protocol) => !kept.has(protocol))
    const detail = { peer: { ...peer, protocols: [] }, previous: { ...previous, protocols: dropped } }
    void registrar._onPeerUpdate({ detail })
  })
}

/**
 * The registrar sets a timer and reads the record of each peer that leaves, even if it has nobody to tell. The
 * reconnect queue reads it too, which builds an error for a peer that has no record.
 */
function skipUnwatchedDisconnects({ registrar, events, peerStore, connectionManager }: Components): void {
  const { reconnectQueue } = connectionManager
  const maybeReconnect = reconnectQueue.maybeReconnect.bind(reconnectQueue)
  reconnectQueue.maybeReconnect = async (peer) => ((await peerStore.has(peer)) ? maybeReconnect(peer) : undefined)
  events.removeEventListener('peer:disconnect', registrar._onDisconnect)
  events.addEventListener('peer:disconnect', (event) => {
    if (registrar.topologies.size > 0) void registrar._onDisconnect(event)
  })
}

/** libp2p gathers the list from every peer, copying it each time, and it does so twice for each new connection. */
function keepConnectionList({ connectionManager, events }: Components): void {
  const byPeer = connectionManager.getConnectionsMap()
  const all = new Set<Connection>()
  events.addEventListener('connection:open', ({ detail }) => void (detail.status === 'open' && all.add(detail)))
  events.addEventListener('connection:close', ({ detail }) => void all.delete(detail))
  connectionManager.getConnections = (peer) => (peer ? (byPeer.get(peer) ?? []) : [...all])
}
