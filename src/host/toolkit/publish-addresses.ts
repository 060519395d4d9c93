import { CODE_P2P } from '@multiformats/multiaddr'
import type { Components } from '../feature.ts'

/** Stores the host's addresses now, so that identify pushes them. libp2p would wait a second, or not notice a change. */
export function publishAddresses({ peerStore, peerId, addressManager }: Components): void {
  const multiaddrs = addressManager.getAddresses().map((address) => address.decapsulateCode(CODE_P2P))
  peerStore.patch(peerId, { multiaddrs }).catch(() => {})
}
