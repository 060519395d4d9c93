import { type CircuitRelayService, circuitRelayServer } from '@libp2p/circuit-relay-v2'
import type { AbortOptions, Connection, PeerId, Stream } from '@libp2p/interface'
import type { ProtobufStream } from '@libp2p/utils'
import { wholeNumber } from '../../../../core/checks.ts'
import { carryCircuit } from '../../../../protocols/services/circuit.ts'
import type { Components, Feature } from '../../feature.ts'
import type { ReachOptions, RelayServerOptions } from '../../reach-options.ts'
import { directConnections } from '../../toolkit/direct-dialer.ts'
import { override } from '../../toolkit/override.ts'

const HOP_TIMEOUT_MS = 10_000
/** Beside its circuits, a peer may have this many requests in progress on a connection. */
const SPARE_HOP_STREAMS = 16
const MAX_CIRCUITS_TO_ONE_PEER = 256

type Limits = Required<RelayServerOptions>
type Message = { type?: string; status?: string; limit?: { duration: number; data: bigint } }

interface Hop {
  connection: Connection
  request: Message
  stream: ProtobufStream<Stream>
}

/** What is used of the engine beyond its published type. The dependency is pinned for it. */
interface RelayEngine extends CircuitRelayService {
  handleHopProtocol(hop: Hop, options: AbortOptions): Promise<void>
  stopHop(stop: { connection: Connection; request: Message }, options: AbortOptions): Promise<Stream | undefined>
}

/** What the engine is given to pipe in place of a circuit's streams. */
const NO_STREAM = { source: [], sink: async () => {}, abort() {} } as unknown as Stream

/**
 * A relay, on `@libp2p/circuit-relay-v2`. The engine grants slots and opens circuits, but runs without limits, which
 * are stated and enforced here: it states a duration in milliseconds where the spec has seconds, buffers without
 * backpressure, and at a limit throws away data that was within it.
 */
export function createFeature({ relayServer }: ReachOptions): Feature {
  const given = typeof relayServer === 'object' ? relayServer : {}
  const read = (name: keyof Limits, fallback: number, max?: number): number =>
    wholeNumber(`relayServer.${name}`, given[name] ?? fallback, 1, max)
  const limits = {
    maxReservations: read('maxReservations', 128),
    maxReservationsPerIp: read('maxReservationsPerIp', 16),
    maxCircuitsPerPeer: read('maxCircuitsPerPeer', 16),
    maxDurationMs: Math.ceil(read('maxDurationMs', 120_000, 2_000_000_000) / 1000) * 1000,
    maxBytes: read('maxBytes', 16 * 1024 * 1024, Number.MAX_SAFE_INTEGER),
  }
  return { services: { relayServer: (components) => new RelayServer(components, limits).engine } }
}

class RelayServer {
  readonly engine: RelayEngine
  readonly #limits: Limits
  /** One entry for each circuit that is open or opening, by the peer that asked for it. */
  readonly #circuits = new Map<string, number>()

  constructor(components: Components, limits: Limits) {
    const { connectionManager, connectionGater, events } = components
    const connectionsOf = (peer?: PeerId): Connection[] => directConnections(connectionManager.getConnections(peer))
    const view = override(components, {
      connectionManager: override(connectionManager, { getConnections: connectionsOf }),
      connectionGater: override(connectionGater, {
        denyInboundRelayReservation: async (peer) =>
          Boolean(await connectionGater.denyInboundRelayReservation?.(peer)) || this.#isCrowded(connectionsOf(peer)),
      }),
    })
    this.#limits = limits
    this.engine = circuitRelayServer({
      hopTimeout: HOP_TIMEOUT_MS,
      maxInboundHopStreams: limits.maxCircuitsPerPeer + SPARE_HOP_STREAMS,
      maxOutboundStopStreams: MAX_CIRCUITS_TO_ONE_PEER,
      reservations: { maxReservations: limits.maxReservations, applyDefaultLimit: false },
    })(view) as RelayEngine
    const { handleHopProtocol } = this.engine
    this.engine.handleHopProtocol = (hop, options) => this.#serve(handleHopProtocol, hop, options)
    // The engine would hold the slot of a peer that has left for two hours.
    events.addEventListener('connection:close', ({ detail: { remotePeer } }) => {
      if (connectionsOf(remotePeer).length === 0) this.#release(remotePeer)
    })
  }

  async #serve(handle: RelayEngine['handleHopProtocol'], hop: Hop, options: AbortOptions): Promise<void> {
    const { engine } = this
    const { maxDurationMs, maxBytes, maxCircuitsPerPeer } = this.#limits
    const limit = { duration: maxDurationMs / 1000, data: BigInt(maxBytes) }
    const source = hop.connection.remotePeer
    const isConnect = hop.request.type === 'CONNECT'
    // A slot that the engine renews twice still expires with the first renewal, so each is granted afresh.
    if (hop.request.type === 'RESERVE' && hop.connection.direct) this.#release(source)
    const isOverLimit = this.#count(source, isConnect ? 1 : 0) > maxCircuitsPerPeer
    let destination: Stream | undefined
    const stopHop: RelayEngine['stopHop'] = async ({ connection, request }) => {
      if (isOverLimit) return undefined
      destination = await engine.stopHop({ connection, request: { ...request, limit } }, options).catch(() => undefined)
      return destination && NO_STREAM
    }
    const amend = <Reply>(reply: Reply): Reply => {
      if ((reply as Message).status === 'OK') return { ...reply, limit }
      return isConnect && isOverLimit ? { ...reply, status: 'RESOURCE_LIMIT_EXCEEDED' } : reply
    }
    const stream = override(hop.stream, {
      unwrap: () => NO_STREAM,
      pb: (codec) => hop.stream.pb({ ...codec, encode: (reply) => codec.encode(amend(reply)) }),
    })
    try {
      await handle.call(Object.assign(Object.create(engine), { stopHop }), { ...hop, stream }, options)
      if (destination) await carryCircuit(hop.stream.unwrap(), destination, this.#limits)
      else await hop.stream.unwrap().close(options)
    } catch (error) {
      destination?.abort(error as Error)
      throw error
    } finally {
      this.#count(source, isConnect ? -1 : 0)
    }
  }

  #count(peer: PeerId, change: number): number {
    const count = (this.#circuits.get(peer.toString()) ?? 0) + change
    if (count === 0) this.#circuits.delete(peer.toString())
    else this.#circuits.set(peer.toString(), count)
    return count
  }

  #release(peer: PeerId): void {
    this.engine.reservations.get(peer)?.signal.clear()
    this.engine.reservations.delete(peer)
  }

  #isCrowded(connections: Connection[]): boolean {
    const ips = new Set(connections.map(({ remoteAddr }) => remoteAddr.getComponents()[0]?.value))
    const neighbours = [...this.engine.reservations.values()].filter(({ addr }) =>
      ips.has(addr.getComponents()[0]?.value),
    )
    return neighbours.length >= this.#limits.maxReservationsPerIp
  }
}
