import type { Transport } from '@libp2p/interface'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { decapsulate } from '../../../../core/address/multiaddr.ts'
import { PeerlineError } from '../../../../core/errors.ts'
import { isRelayed, readAddress } from '../../../../transports/dial/address.ts'
import type { Components, Feature, FeatureContext } from '../../feature.ts'
import type { BaseHost } from '../../host.ts'
import { DEFAULT_KEEP_ALIVE_MS } from '../../options.ts'
import type { ReachOptions } from '../../reach-options.ts'
import { peerList } from '../../toolkit/kept-peers.ts'
import { override } from '../../toolkit/override.ts'
import { Circuits } from './circuits.ts'
import { RelayReservations, type RelaySettings } from './reservations.ts'

/** A link that holds a slot is checked this many times in each `keepAliveMs`, which is each second by default. */
const CHECKS_PER_KEEP_ALIVE = 10
const MIN_CHECK_INTERVAL_MS = 1000

type RelayOptions = Pick<ReachOptions, 'relay'> & { listen?: readonly (Multiaddr | string)[]; keepAliveMs?: number }

/** Dials and listens through relays. */
export function createFeature(options: RelayOptions, context: FeatureContext): Feature {
  const settings = readSettings(options)
  let host: BaseHost
  let slots: RelayReservations | undefined
  let listen: () => Promise<void>
  let listening: Promise<void> | undefined

  function transport(components: Components): Transport {
    const circuits = new Circuits(components, context, {
      isBusy: (peer) => host.pendingRequests(peer).length > 0,
      acceptsFrom: (relay) => slots?.wants(relay) ?? false,
    })
    const { engine, links } = circuits
    listen = async () => (slots ? undefined : components.transportManager.listen([multiaddr('/p2p-circuit')]))
    return override(engine, {
      dial: (address, options) => circuits.dial(address, options),
      createListener(options) {
        slots = new RelayReservations(components, context, settings, links, () => engine.createListener(options))
        return slots
      },
    })
  }

  return {
    transports: [transport],
    adjustListen: (addresses) => [
      ...addresses.filter((address) => !isRelayed(address)),
      ...(settings.picksRelays || settings.named.length > 0 ? [multiaddr('/p2p-circuit')] : []),
    ],
    guessAddresses: (peer) => slots?.circuitsTo(peer) ?? [],
    async addRelays(relays) {
      listening ??= listen()
      await listening
      await slots?.add(relays)
    },
    deleteRelay: (relay) => slots?.delete(relay),
    reachability: () => ({ relays: slots?.status() ?? [] }),
    attach(attached) {
      host = attached
    },
  }
}

/** libp2p's way to ask for a slot is a `/p2p-circuit` listen address, so those count as entries of `relay`. */
function readSettings({ relay, listen = [], keepAliveMs = DEFAULT_KEEP_ALIVE_MS }: RelayOptions): RelaySettings {
  const circuits = listen.map((address) => readAddress(address)).filter(isRelayed)
  const listened = circuits.map((address) => decapsulate(address, '/p2p-circuit'))
  const given = typeof relay === 'object' ? relay : []
  const named = peerList('relay', [...given, ...listened.filter((address) => address !== undefined)])
  if (named.some(({ addresses }) => addresses.some(isRelayed)))
    throw new PeerlineError('invalid-address', 'relay takes the addresses of relays themselves, without /p2p-circuit')
  const picksRelays = relay === true || listened.includes(undefined)
  return { named, picksRelays, checkEveryMs: Math.max(MIN_CHECK_INTERVAL_MS, keepAliveMs / CHECKS_PER_KEEP_ALIVE) }
}
