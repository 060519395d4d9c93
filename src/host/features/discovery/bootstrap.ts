import type { Feature, FeatureContext } from '../../feature.ts'
import type { ReachOptions } from '../../reach-options.ts'
import { peerList, Redialer } from '../../toolkit/kept-peers.ts'

/** Stays connected to the bootstrap peers. `@libp2p/bootstrap` dials each only once, and never again after an outage. */
export function createFeature({ bootstrap }: ReachOptions, { addressBook, roster }: FeatureContext): Feature {
  const peers = peerList('bootstrap', bootstrap)
  const redialer = new Redialer(roster)
  return {
    attach(host) {
      // One list may serve every node of a network, the bootstrap peers among them.
      for (const { key, addresses } of peers.filter(({ peer }) => !host.id.equals(peer))) {
        addressBook.learn(key, addresses)
        redialer.add([`/p2p/${key}`, ...addresses])
      }
      redialer.attach(host)
    },
    onClosing: () => redialer.stop(),
    reachability: () => ({ bootstrap: redialer.list() }),
  }
}
