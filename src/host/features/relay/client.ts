import { circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import type { Connection, MultiaddrConnection, PeerId, Transport } from '@libp2p/interface'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { decapsulate } from '../../../../core/address/multiaddr.ts'
import { PeerlineError } from '../../../../core/errors.ts'
import { isRelayed, readAddress } from '../../../../transports/dial/address.ts'
import type { Target } from '../../../../transports/dial/target.ts'
import type { Components, Feature, FeatureContext } from '../../feature.ts'
import type { ReachOptions } from '../../reach-options.ts'
import { directConnections, directDialer } from '../../toolkit/direct-dialer.ts'
import { peerList } from '../../toolkit/kept-peers.ts'
import { override } from '../../toolkit/override.ts'
import { RelayReservations, type RelaySettings } from './reservations.ts'

/** The engine drops the reservations that wait in its queue whenever one completes, so none may have to wait. */
const RESERVATIONS_AT_ONCE = 128

type RelayOptions = Pick<ReachOptions, 'relay'> & { listen?: readonly (Multiaddr | string)[] }

/** Dials and listens through relays, on `@libp2p/circuit-relay-v2`. */
export function createFeature(options: RelayOptions, context: FeatureContext): Feature {
  const settings = readSettings(options)
  let slots: RelayReservations | undefined

  function transport(components: Components): Transport {
    const { connectionManager, connectionGater, transportManager, upgrader } = components
    const dial = directDialer(components, context)
    const view = override(components, {
      connectionManager: override(connectionManager, {
        getConnections: (peer) => directConnections(connectionManager.getConnections(peer)),
        openConnection: (target, options): Promise<Connection> => dial(target as Target, options),
      }),
      upgrader: override(upgrader, {
        upgradeInbound: (circuit, options) => upgrader.upgradeInbound(endWithRelay(circuit), options),
        upgradeOutbound: (circuit, options) => upgrader.upgradeOutbound(endWithRelay(circuit), options),
      }),
      // The engine would ask every identified relay for a slot and give up, and a request of ours would join that failure.
      registrar: override(components.registrar, { register: async () => '' }),
      // The engine would start to listen on any peer that claims to relay a connection to this host.
      transportManager: override(transportManager, { listen: async () => {} }),
      connectionGater: override(connectionGater, {
        denyInboundRelayedConnection: async (relay: PeerId, source: PeerId) =>
          !slots?.wants(relay) || Boolean(await connectionGater.denyInboundRelayedConnection?.(relay, source)),
      }),
    })
    const engine = circuitRelayTransport({ reservationConcurrency: RESERVATIONS_AT_ONCE })(view)
    return override(engine, {
      dial: (address, options) => engine.dial(address, options).catch((error) => Promise.reject(explain(error))),
      createListener(options) {
        slots = new RelayReservations(components, context, settings, dial, () => engine.createListener(options))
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
    reachability: () => ({ relays: slots?.status() ?? [] }),
  }
}

/** libp2p's way to ask for a slot is a `/p2p-circuit` listen address, so those count as entries of `relay`. */
function readSettings({ relay, listen = [] }: RelayOptions): RelaySettings {
  const circuits = listen.map((address) => readAddress(address)).filter(isRelayed)
  const listened = circuits.map((address) => decapsulate(address, '/p2p-circuit'))
  const given = typeof relay === 'object' ? relay : []
  const named = peerList('relay', [...given, ...listened.filter((address) => address !== undefined)])
  if (named.some(({ addresses }) => addresses.some(isRelayed)))
    throw new PeerlineError('invalid-address', 'relay takes the addresses of relays themselves, without /p2p-circuit')
  return { named, picksRelays: relay === true || listened.includes(undefined) }
}

/** After the relay's FIN the engine waits, with no bound, to send what a relay at its limit will never read. */
function endWithRelay(circuit: MultiaddrConnection): MultiaddrConnection {
  circuit.addEventListener('remoteCloseWrite', () => {
    if (circuit.writableNeedsDrain) circuit.abort(new PeerlineError('connection-closed', 'the relay ended the circuit'))
  })
  return circuit
}

const REFUSALS: Record<string, string> = {
  NO_RESERVATION: 'the peer has no slot on this relay',
  PERMISSION_DENIED: 'the relay does not allow this connection',
  RESOURCE_LIMIT_EXCEEDED: 'the relay has reached its limit of connections',
  CONNECTION_FAILED: 'the relay could not reach the peer',
}

function explain(cause: Error): Error {
  const status = /via relay with status (\w+)$/.exec(cause.message)?.[1] ?? ''
  return Object.hasOwn(REFUSALS, status) ? new PeerlineError('refused', `${REFUSALS[status]}`, { cause }) : cause
}
