import { circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import type {
  Connection,
  DialTransportOptions,
  MultiaddrConnection,
  PeerId,
  Stream,
  Transport,
  UpgraderOptions,
} from '@libp2p/interface'
import type { AbstractMultiaddrConnection } from '@libp2p/utils'
import type { Multiaddr } from '@multiformats/multiaddr'
import { PeerlineError } from '../../../../core/errors.ts'
import { untilAborted, withTimeout } from '../../../../core/signals.ts'
import { peerOf, type Target } from '../../../../transports/dial/target.ts'
import type { Components, FeatureContext } from '../../feature.ts'
import { isIdle } from '../../libp2p/connection-limit.ts'
import { override } from '../../toolkit/override.ts'
import { until } from '../../toolkit/retry-loop.ts'
import { trackAllowance } from './allowance.ts'
import { RelayLinks } from './links.ts'

/** The engine drops the reservations that wait in its queue whenever one completes, so none may have to wait. */
const RESERVATIONS_AT_ONCE = 128
const MAX_ATTEMPTS = 4
const CLOSE_IDLE_MS = 2000

const REFUSALS: Record<string, string> = {
  NO_RESERVATION: 'the peer has no slot on this relay',
  PERMISSION_DENIED: 'the relay does not allow this connection',
  RESOURCE_LIMIT_EXCEEDED: 'the relay has reached its limit of connections',
  CONNECTION_FAILED: 'the relay could not reach the peer',
}

export interface CircuitsInit {
  /** Whether a call is pending with the peer. */
  isBusy(peer: PeerId): boolean
  /** Whether a relay may bring connections to this host. */
  acceptsFrom(relay: PeerId): boolean
}

/** The stream on the link to the relay that a relayed connection runs in. */
interface Carrier {
  link: Connection | undefined
  stream: Stream
  usedAt: number
}

/** Relayed connections, on `@libp2p/circuit-relay-v2`. */
export class Circuits {
  readonly engine: Transport
  readonly links: RelayLinks
  readonly #context: FeatureContext
  readonly #init: CircuitsInit
  readonly #dialed = new Map<Connection, Carrier>()

  constructor(components: Components, context: FeatureContext, init: CircuitsInit) {
    const { connectionManager, connectionGater, transportManager, upgrader } = components
    this.links = new RelayLinks(components, context)
    this.#context = context
    this.#init = init
    const view = override(components, {
      connectionManager: override(connectionManager, {
        getConnections: (peer) => this.links.to(peer),
        openConnection: (target, options) => this.links.connect(target as Target, options),
      }),
      upgrader: override(upgrader, {
        upgradeInbound: (circuit, options) => upgrader.upgradeInbound(circuit, this.#adopt(circuit, options).options),
        upgradeOutbound: async (circuit, given) => {
          const { carrier, options } = this.#adopt(circuit, given)
          const connection = await upgrader.upgradeOutbound(circuit, options)
          if (connection.status === 'open') this.#dialed.set(connection, carrier)
          return connection
        },
      }),
      // The engine would ask every identified relay for a slot and give up, and a request of ours would join that failure.
      registrar: override(components.registrar, { register: async () => '' }),
      // The engine would start to listen on any peer that claims to relay a connection to this host.
      transportManager: override(transportManager, { listen: async () => {} }),
      connectionGater: override(connectionGater, {
        denyInboundRelayedConnection: async (relay: PeerId, source: PeerId) =>
          !init.acceptsFrom(relay) || Boolean(await connectionGater.denyInboundRelayedConnection?.(relay, source)),
      }),
    })
    this.engine = circuitRelayTransport({ reservationConcurrency: RESERVATIONS_AT_ONCE })(view)
    components.events.addEventListener('connection:close', ({ detail }) => this.#dialed.delete(detail))
  }

  /** Asks again if the link to the relay was replaced meanwhile, or if an idle circuit could make way. */
  async dial(address: Multiaddr, options: DialTransportOptions): Promise<Connection> {
    const relay = address.decapsulate('/p2p-circuit')
    for (let attempt = 1; ; attempt++) {
      const link = await this.links.connect(relay, options)
      this.links.expectAnswer(link)
      try {
        return await this.engine.dial(address, options)
      } catch (cause) {
        const status = /via relay with status (\w+)$/.exec((cause as Error).message)?.[1] ?? ''
        if (attempt < MAX_ATTEMPTS && !options.signal.aborted) {
          if (link.status !== 'open' && this.links.to(link.remotePeer).length > 0) continue
          if (status === 'RESOURCE_LIMIT_EXCEEDED' && (await this.#closeIdle(link.remotePeer, options.signal))) continue
        }
        throw Object.hasOwn(REFUSALS, status) ? new PeerlineError('refused', `${REFUSALS[status]}`, { cause }) : cause
      }
    }
  }

  /** Closes the circuit that has been idle longest, if any is. The relay cannot tell those from quiet calls. */
  async #closeIdle(relay: PeerId, signal: AbortSignal): Promise<boolean> {
    const [oldest] = [...this.#dialed]
      .filter(([connection, { link }]) => relay.equals(link?.remotePeer) && this.#isIdle(connection))
      .sort(([, one], [, other]) => one.usedAt - other.usedAt)
    if (oldest === undefined) return false
    const [connection, { stream }] = oldest
    this.#dialed.delete(connection)
    // The relay counts the circuit until the peer has closed its end too.
    const closed = withTimeout('closing an idle circuit', CLOSE_IDLE_MS, undefined, async (bound) => {
      await connection.close({ signal: bound })
      await until(stream, 'close', bound, () => stream.status !== 'open' && stream.status !== 'closing')
    }).catch((error) => stream.abort(error))
    await untilAborted(closed, signal)
    return true
  }

  /** A call that has moved to a direct connection has left no stream behind. */
  #isIdle(connection: Connection): boolean {
    const { remotePeer, streams } = connection
    if (!this.#init.isBusy(remotePeer)) return isIdle(connection)
    return streams.length === 0 && this.links.to(remotePeer).length > 0
  }

  #adopt<Options extends UpgraderOptions>(
    circuit: MultiaddrConnection,
    options: Options,
  ): { carrier: Carrier; options: Options } {
    // The engine's connection keeps its stream in a private field. The dependency is pinned for it.
    const inner = circuit as AbstractMultiaddrConnection & { stream: Stream }
    const { stream, sendData } = inner
    const relay = peerOf(circuit.remoteAddr.decapsulate('/p2p-circuit'))
    const link = this.links.to(relay).find(({ streams }) => streams.includes(stream))
    const carrier = { link, stream, usedAt: performance.now() }
    inner.sendData = (data) => {
      carrier.usedAt = performance.now()
      if (link) this.links.expectAnswer(link)
      return sendData.call(inner, data)
    }
    // After the relay's FIN the engine waits, with no bound, to send what a relay at its limit will never read.
    circuit.addEventListener('remoteCloseWrite', () => {
      if (circuit.writableNeedsDrain)
        circuit.abort(new PeerlineError('connection-closed', 'the relay ended the circuit'))
    })
    const limits = trackAllowance(circuit, options.limits, () => link && this.#context.identified(link)?.agentVersion)
    return { carrier, options: { ...options, limits } }
  }
}
