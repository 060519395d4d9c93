import { autoNAT } from '@libp2p/autonat'
import type { Startable } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import {
  AutoNatClient,
  DIAL_BACK_ID,
  DIAL_REQUEST_ID,
  serveDialRequest,
} from '../../../../protocols/services/autonat-v2.ts'
import type { Components, Feature, FeatureContext } from '../../feature.ts'
import { ipAndPort, withTrueBytes } from '../../toolkit/ip-and-port.ts'
import { override } from '../../toolkit/override.ts'
import { AddressChecks } from './address-checks.ts'
import { DialBacks } from './dial-backs.ts'

const REQUEST_TIMEOUT_MS = 15_000
const MAX_REQUESTS_PER_CONNECTION = 2

/**
 * AutoNAT v1 and v2, as client and as server. `@libp2p/autonat` serves v1. Its client is left out: that one asks only
 * as a connection opens, and never about a TCP port that was forwarded by hand.
 */
export function createFeature(_options: unknown, context: FeatureContext): Feature {
  const client = new AutoNatClient()
  let checks: AddressChecks | undefined
  let dialBacks: DialBacks
  function autonat(components: Components): unknown {
    checks = new AddressChecks(components, context, client)
    dialBacks = new DialBacks(components, context)
    return autoNAT({ timeout: REQUEST_TIMEOUT_MS })(serverView(components, dialBacks))
  }
  const autonatV2 = ({ registrar }: Components): Startable => ({
    async start() {
      const options = { maxInboundStreams: MAX_REQUESTS_PER_CONNECTION, force: true } as const
      await registrar.handle(DIAL_BACK_ID, (stream, connection) => client.serveDialBack(stream, connection), options)
      await registrar.handle(
        DIAL_REQUEST_ID,
        (stream, asker) => serveDialRequest(stream, dialBacks.policyFor(asker)),
        options,
      )
    },
    stop() {},
  })
  return {
    services: { autonat, autonatV2 },
    filterAnnounced: (addresses) => withTrueBytes(addresses).filter((address) => !checks?.isRefuted(address)),
    onStarted: () => checks?.start(),
  }
}

function serverView(components: Components, dialBacks: DialBacks): Components {
  const { connectionManager, addressManager, registrar } = components
  return override(components, {
    // libp2p's `openConnection` would give the asker's existing connection, which the engine would then close.
    connectionManager: override(connectionManager, {
      openConnection: (address, options) => dialBacks.dial(address as Multiaddr, options),
    }),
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
