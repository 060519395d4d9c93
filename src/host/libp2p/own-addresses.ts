import type { Libp2pEvents, TypedEventTarget } from '@libp2p/interface'
import type { AddressManager } from '@libp2p/interface-internal'

interface Components {
  addressManager: AddressManager
  events: TypedEventTarget<Libp2pEvents>
}

/** libp2p hides a public address that it listens on until AutoNAT confirms it, which without AutoNAT is for ever. */
export function ownAddresses({ addressManager, events }: Components): object {
  events.addEventListener('transport:listening', () => {
    for (const { multiaddr, type, verified } of addressManager.getAddressesWithMetadata()) {
      if (type === 'transport' && !verified) addressManager.confirmObservedAddr(multiaddr, { type })
    }
  })
  return {}
}
