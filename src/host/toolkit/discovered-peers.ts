import type { PeerId } from '@libp2p/interface'
import { RecentMap } from '../../../core/recent-map.ts'
import type { Components } from '../feature.ts'

const MAX_PEERS_HEARD_OF = 4096

/** Bounds the peer store, which would keep every peer that any stranger has named. Tagged and connected peers stay. */
export function boundDiscoveredPeers({ events, peerStore, connectionManager }: Components): void {
  const forget = async (peer: PeerId): Promise<void> => {
    const { tags } = await peerStore.get(peer)
    if (tags.size === 0 && connectionManager.getConnections(peer).length === 0) await peerStore.delete(peer)
  }
  const heardOf = new RecentMap<string, PeerId>(MAX_PEERS_HEARD_OF, (_id, peer) => void forget(peer).catch(() => {}))
  events.addEventListener('peer:discovery', ({ detail: { id } }) => heardOf.set(id.toString(), id))
}
