import type { Libp2pEvents, Startable, TypedEventTarget } from '@libp2p/interface'
import type { AddressManager, TransportManager } from '@libp2p/interface-internal'
import { messageOf, PeerlineError } from '../../../core/errors.ts'

interface Components {
  addressManager: AddressManager
  transportManager: TransportManager
  events: TypedEventTarget<Libp2pEvents>
}

/** Makes the addresses that a host has match those that it was told to listen on. */
export function ownAddresses({ addressManager, transportManager, events }: Components): Startable {
  // libp2p hides a public address that it listens on until AutoNAT confirms it, which without AutoNAT is for ever.
  events.addEventListener('transport:listening', () => {
    for (const { multiaddr, type, verified } of addressManager.getAddressesWithMetadata()) {
      if (type === 'transport' && !verified) addressManager.confirmObservedAddr(multiaddr, { type })
    }
  })
  return {
    // libp2p skips an address that no transport takes, as long as another one works.
    beforeStart() {
      const orphan = addressManager
        .getListenAddrs()
        .find((address) => !transportManager.listenTransportForMultiaddr(address))
      if (orphan) throw new PeerlineError('listen-failed', `no transport listens on ${orphan}`)
    },
    start() {},
    stop() {},
  }
}

/** When a transport cannot listen, libp2p gives its own advice and then each address with a stack trace. */
export function startFailure(cause: unknown): PeerlineError {
  if (cause instanceof PeerlineError) return cause
  const reasons = messageOf(cause)
    .match(/^ *\/.*/gm)
    ?.map((line) => line.trim().replace('PeerlineError: ', '')) ?? [messageOf(cause)]
  return new PeerlineError('listen-failed', `cannot start: ${reasons.join('; ')}`, { cause })
}
