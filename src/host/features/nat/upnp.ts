import { uPnPNAT } from '@libp2p/upnp-nat'
import type { Components, Feature } from '../../feature.ts'
import type { ReachOptions } from '../../reach-options.ts'
import { ipAndPort, withTrueBytes } from '../../toolkit/ip-and-port.ts'
import { override } from '../../toolkit/override.ts'

/** Port mapping, on `@libp2p/upnp-nat`. Without AutoNAT to check a mapped port, the router is believed. */
export function createFeature({ autonat }: ReachOptions): Feature {
  function upnp(components: Components): unknown {
    const { addressManager } = components
    // One address without an IP, such as a Unix socket's, would stop the engine from mapping any.
    const getAddressesWithMetadata = () =>
      addressManager.getAddressesWithMetadata().filter(({ multiaddr }) => ipAndPort(multiaddr))
    const view = override(components, { addressManager: override(addressManager, { getAddressesWithMetadata }) })
    return uPnPNAT({ autoConfirmAddress: !autonat, portMappingDescription: 'peerline' })(view)
  }
  return { services: { upnp }, filterAnnounced: withTrueBytes }
}
