import type { Startable } from '@libp2p/interface'

/** Private members, for which `libp2p` and `@libp2p/identify` are pinned. */
interface Components {
  addressManager: { _updatePeerStoreAddresses: Startable }
  identifyPush: { _push: Startable }
}

/** Cancels two debounce timers that libp2p starts as it stops, which would keep the process alive for a second. */
export function strayTimers(components: object): Startable {
  return {
    start() {},
    stop() {},
    afterStop() {
      const { addressManager, identifyPush } = components as Components
      addressManager._updatePeerStoreAddresses.stop()
      // The user's `services` may have replaced this one.
      identifyPush._push?.stop()
    },
  }
}
