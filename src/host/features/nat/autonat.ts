import { autoNAT } from '@libp2p/autonat'
import type { AbortOptions, Connection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { withTimeout } from '../../../../core/signals.ts'
import type { Components, Feature, FeatureContext } from '../../feature.ts'
import { dialAfresh } from '../../toolkit/direct-dialer.ts'
import { ipAndPort, withTrueBytes } from '../../toolkit/ip-and-port.ts'
import { override } from '../../toolkit/override.ts'
import { AddressChecks } from './address-checks.ts'

const DIAL_BACK_TIMEOUT_MS = 5000
const REQUEST_TIMEOUT_MS = 15_000
const MAX_DIAL_BACKS_AT_ONCE = 32

/**
 * AutoNAT v1. `@libp2p/autonat` serves it. Its client is left out: that one asks only as a connection opens, and never
 * about a TCP port that was forwarded by hand.
 */
export function createFeature(_options: unknown, context: FeatureContext): Feature {
  let checks: AddressChecks
  function autonat(components: Components): unknown {
    checks = new AddressChecks(components, context)
    return autoNAT({ timeout: REQUEST_TIMEOUT_MS })(serverView(components))
  }
  return { services: { autonat }, filterAnnounced: withTrueBytes, onStarted: () => checks.start() }
}

function serverView(components: Components): Components {
  const { connectionManager, addressManager, registrar } = components
  let dialCount = 0
  // libp2p's `openConnection` would give the asker's existing connection, which the engine would then close.
  async function openConnection(address: unknown, { signal }: AbortOptions = {}): Promise<Connection> {
    if (dialCount === MAX_DIAL_BACKS_AT_ONCE) throw new Error('too many dial-backs are in progress')
    dialCount++
    const dial = (bound: AbortSignal) => dialAfresh(components, address as Multiaddr, { signal: bound })
    return withTimeout('the dial-back', DIAL_BACK_TIMEOUT_MS, signal, dial).finally(() => dialCount--)
  }
  return override(components, {
    connectionManager: override(connectionManager, { openConnection }),
    registrar: override(registrar, { register: async () => 'unused' }),
    addressManager: override(addressManager, {
      getAddressesWithMetadata: () => [],
      // The engine fails on an address that has no IP, such as a Unix socket's.
      getAddresses: () => addressManager.getAddresses().filter(ipAndPort),
    }),
    // The engine checks only an address's first IP, and would go on from there through a relay.
    transportManager: override(components.transportManager, {
      dialTransportForMultiaddr: (address) =>
        ipAndPort(address) && components.transportManager.dialTransportForMultiaddr(address),
    }),
  })
}
