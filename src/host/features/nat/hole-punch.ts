import { dcutr } from '@libp2p/dcutr'
import type { Connection, Startable, Stream, Upgrader } from '@libp2p/interface'
import type { OpenConnectionOptions } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'
import { joinPeerId } from '../../../../core/address/multiaddr.ts'
import { isPublic } from '../../../../core/address/scope.ts'
import { withTimeout } from '../../../../core/signals.ts'
import { transportsOf } from '../../../../transports/dial/target.ts'
import type { Components, Feature, FeatureContext } from '../../feature.ts'
import { dialAfresh, directConnections } from '../../toolkit/direct-dialer.ts'
import { ipAndPort } from '../../toolkit/ip-and-port.ts'
import { override } from '../../toolkit/override.ts'
import { until } from '../../toolkit/retry-loop.ts'
import { isPublicTcp, type PunchPort, trackPunchPorts } from './punch-ports.ts'

const DCUTR_ID = '/libp2p/dcutr'
const ATTEMPT_TIMEOUT_MS = 5000
const MAX_ADDRESSES = 8

/** What is used of the engine beyond its published type. The dependency is pinned for it. */
interface Dcutr {
  upgradeInbound(relayed: Connection): Promise<void>
  handleIncomingUpgrade(stream: Stream, relayed: Connection): Promise<void>
}

/** DCUtR, on `@libp2p/dcutr`, with one engine for each attempt so that it can be given that attempt's port and peer. */
export function createFeature(_options: unknown, context: FeatureContext): Feature {
  return { services: { holePunch: (components) => holePunching(components, context) } }
}

function holePunching(components: Components, context: FeatureContext): Startable {
  const { registrar, addressManager, connectionManager } = components
  const choosePort = trackPunchPorts(components, context)
  const attempted = new WeakSet<Connection>()

  function engineFor(relayed: Connection): Dcutr {
    const port = choosePort()
    const own = addressManager.getAddresses().filter((address) => ipAndPort(address) && isPublic(address))
    const view = override(components, {
      addressManager: override(addressManager, { getAddresses: () => (port ? [port.publicAddress, ...own] : own) }),
      connectionManager: override(connectionManager, {
        openConnection: (addresses, options = {}) => connect(relayed, addresses as Multiaddr[], port, options),
      }),
    })
    return dcutr({ timeout: ATTEMPT_TIMEOUT_MS })(view) as Dcutr
  }

  /** Dials every address at once, and succeeds with the first direct connection, whichever end made it. */
  async function connect(
    { remotePeer }: Connection,
    addresses: Multiaddr[],
    port: PunchPort | undefined,
    { initiator, priority }: OpenConnectionOptions,
  ): Promise<Connection> {
    const id = remotePeer.toString()
    const direct = (): Connection | undefined => directConnections(connectionManager.getConnections(remotePeer))[0]
    // The engine gives a priority to a punch, and none to the plain dial that it tries first.
    const isPunch = priority !== undefined
    const upgrader = initiator === false ? asServer(components.upgrader) : components.upgrader
    const dial = (address: Multiaddr): Promise<Connection> => {
      const punch = isPunch && port && isPublicTcp(address) ? { upgrader, localPort: port.localPort } : {}
      // Slower attempts are not cancelled: each end might cancel the connection that the other end has chosen.
      return withTimeout('the direct dial', ATTEMPT_TIMEOUT_MS, context.closing, (signal) =>
        dialAfresh(components, joinPeerId(address, id), { ...punch, signal }),
      )
    }
    const usable = transportsOf(id, addresses).filter((address) => ipAndPort(address) && isPublic(address))
    const over = new AbortController()
    const opened = until(components.events, 'connection:open', over.signal, () => direct() !== undefined)
    try {
      if (!direct()) await Promise.race([Promise.any(usable.slice(0, MAX_ADDRESSES).map(dial)), opened])
    } finally {
      over.abort()
    }
    return direct() as Connection
  }

  // The engine would close the relayed connection under the calls that it still carries. The relay's limit ends it.
  const keptOpen = (relayed: Connection): Connection => override(relayed, { close: async () => {} })

  function onConnect(_peer: unknown, connection: Connection): void {
    if (connection.direct || connection.direction !== 'inbound' || attempted.has(connection)) return
    attempted.add(connection)
    // Failure is common, and leaves the relayed connection as it is.
    engineFor(connection)
      .upgradeInbound(keptOpen(connection))
      .catch(() => {})
  }

  async function onStream(stream: Stream, connection: Connection): Promise<void> {
    if (connection.direct) throw new Error('the connection is direct already')
    await engineFor(connection).handleIncomingUpgrade(stream, keptOpen(connection))
  }

  return {
    async start() {
      await registrar.register(DCUTR_ID, { notifyOnLimitedConnection: true, onConnect })
      await registrar.handle(DCUTR_ID, onStream, { maxInboundStreams: 1, runOnLimitedConnection: true, force: true })
    },
    stop() {},
  }
}

/** Both ends of a punch dial, and one must then act as the server. libp2p tells the handshake so, but not the muxer. */
function asServer(upgrader: Upgrader): Upgrader {
  return override(upgrader, {
    upgradeOutbound: (connection, options) =>
      upgrader.upgradeOutbound(Object.assign(connection, { direction: 'inbound' }), { ...options, initiator: false }),
  })
}
