import { type Transport, transportSymbol } from '@libp2p/interface'
import { PeerlineError } from '../../../../core/errors.ts'
import type { Components, Feature, FeatureContext } from '../../feature.ts'
import type { BaseHost } from '../../host.ts'
import type { Circuits } from './circuits.ts'

const THROUGH_ONE_RELAY = /^(?!.*\/p2p-circuit.*\/p2p-circuit).*\/p2p\/\w+\/p2p-circuit(\/p2p\/\w+)?$/

export type LoadCircuits = () => Promise<{ Circuits: typeof Circuits }>

/** Lets a host without the option `relay` dial a relayed address. The code for that loads at the first such dial. */
export function relayOnDemand(context: FeatureContext, load: LoadCircuits): Feature {
  let host: BaseHost
  let circuits: Circuits | undefined
  const transport = (components: Components): Transport => ({
    [transportSymbol]: true,
    [Symbol.toStringTag]: 'peerline/relay-on-demand',
    dialFilter: (addresses) => addresses.filter((address) => THROUGH_ONE_RELAY.test(address.toString())),
    listenFilter: () => [],
    createListener() {
      throw new PeerlineError('listen-failed', 'a slot on a relay needs the option relay')
    },
    async dial(address, options) {
      const { Circuits } = await load()
      circuits ??= new Circuits(components, context, {
        isBusy: (peer) => host.pendingRequests(peer).length > 0,
        acceptsFrom: () => false,
      })
      return circuits.dial(address, options)
    },
  })
  return {
    transports: [transport],
    attach(attached) {
      host = attached
    },
  }
}
