import type { Libp2pEvents, PeerId, PeerStore, TypedEventTarget } from '@libp2p/interface'
import { RecentMap } from '../../../core/recent-map.ts'

const MAX_DEPARTED_PEERS = 2048

interface Components {
  peerStore: PeerStore
  events: TypedEventTarget<Libp2pEvents>
}

/**
 * Wraps the peer store that libp2p's parts see, for two faults: it rewrites a peer's whole record for every stream,
 * and it keeps every stranger that ever connected.
 */
export function leanPeerStore(components: Components): object {
  const { peerStore, events } = components
  const remotePeers = new WeakSet<PeerId>()
  const departed = new RecentMap<string, PeerId>(MAX_DEPARTED_PEERS, (_id, peer) => void forget(peerStore, peer))
  events.addEventListener('connection:open', ({ detail: { remotePeer } }) => {
    remotePeers.add(remotePeer)
    departed.delete(remotePeer.toString())
  })
  events.addEventListener('peer:disconnect', ({ detail }) => departed.set(detail.toString(), detail))

  // A connection notes each stream's protocol with exactly this call, and ignores the result. Identify, which every
  // host runs, lists a peer's protocols anyway, and without crediting a caller with the protocols that it calls.
  const merge: PeerStore['merge'] = (peer, data, options) => {
    const isStreamNote = data.protocols?.length === 1 && Object.keys(data).length === 1 && remotePeers.has(peer)
    return isStreamNote ? Promise.resolve(undefined as never) : peerStore.merge(peer, data, options)
  }
  // Identify push gives up on all peers when one connected peer has no record.
  const get: PeerStore['get'] = (id, options) =>
    peerStore.get(id, options).catch((error: Error) => {
      if (error.name !== 'NotFoundError' || !remotePeers.has(id)) throw error
      return { id, addresses: [], protocols: [], metadata: new Map(), tags: new Map() }
    })
  components.peerStore = new Proxy(peerStore, {
    get(target, name) {
      const member = name === 'merge' ? merge : name === 'get' ? get : Reflect.get(target, name)
      return typeof member === 'function' ? member.bind(target) : member
    },
  })
  return {}
}

/** A tag means that some service cares for the peer. */
async function forget(peerStore: PeerStore, peer: PeerId): Promise<void> {
  const record = await peerStore.get(peer).catch(() => undefined)
  if (record?.tags.size === 0) await peerStore.delete(peer).catch(() => {})
}
