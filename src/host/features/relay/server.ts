import { type CircuitRelayService, circuitRelayServer } from '@libp2p/circuit-relay-v2'
import type { AbortOptions, Connection, PeerId, Stream } from '@libp2p/interface'
import type { ProtobufStream } from '@libp2p/utils'
import { wholeNumber } from '../../../../core/checks.ts'
import { PeerlineError } from '../../../../core/errors.ts'
import { onAbort } from '../../../../core/signals.ts'
import { type CircuitLimit, carryCircuit } from '../../../../protocols/services/circuit.ts'
import type { Components, Feature, FeatureContext } from '../../feature.ts'
import type { ReachOptions, RelayServerOptions } from '../../reach-options.ts'
import { directConnections, staysSilent } from '../../toolkit/direct-dialer.ts'
import { override } from '../../toolkit/override.ts'

const HOP_TIMEOUT_MS = 10_000
/** Beside its circuits, a peer may have this many requests in progress on a connection. */
const SPARE_HOP_STREAMS = 16
const MAX_CIRCUITS_TO_ONE_PEER = 256

type Limits = Required<Omit<RelayServerOptions, 'for'>>

interface Message {
  type?: string
  status?: string
  peer?: { id: Uint8Array }
  limit?: { duration?: number; data?: bigint }
}

interface Hop {
  connection: Connection
  request: Message
  stream: ProtobufStream<Stream>
}

/** What is used of the engine beyond its published type. The dependency is pinned for it. */
interface RelayEngine extends CircuitRelayService {
  onHop(stream: Stream, connection: Connection): Promise<void>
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
export function createFeature({ relayServer }: ReachOptions, { roster, onRelayLimit }: FeatureContext): Feature {
  const given = typeof relayServer === 'object' ? relayServer : {}
  const isForMembers = given.for === 'members'
  const read = (name: keyof Limits, fallback: number, max?: number): number => {
    const value = given[name] ?? (isForMembers && name !== 'maxCircuitsPerPeer' ? Number.POSITIVE_INFINITY : fallback)
    return value === Number.POSITIVE_INFINITY ? value : wholeNumber(`relayServer.${name}`, value, 1, max)
  }
  const limits = {
    maxReservations: read('maxReservations', 128),
    maxReservationsPerIp: read('maxReservationsPerIp', 16),
    maxCircuitsPerPeer: read('maxCircuitsPerPeer', 16),
    maxDurationMs: Math.ceil(read('maxDurationMs', 120_000, 2_000_000_000) / 1000) * 1000,
    maxBytes: read('maxBytes', 16 * 1024 * 1024, Number.MAX_SAFE_INTEGER),
  }
  return {
    services: { relayServer: (components) => new RelayServer(components, limits, onRelayLimit).engine },
    connectionGater: { denyInboundRelayReservation: (peer) => isForMembers && !roster.namesById.has(peer.toString()) },
  }
}

class RelayServer {
  readonly engine: RelayEngine
  readonly #limits: Limits
  readonly #components: Components
  readonly #onLimit: FeatureContext['onRelayLimit']
  /** The destination of each circuit that is open or opening, by the peer that asked for it. */
  readonly #circuits = new Map<string, string[]>()
  /** The circuits that wait for their destination's answer, with the link on which it was asked. */
  readonly #reaching = new Map<AbortController, Connection>()

  constructor(components: Components, limits: Limits, onLimit: FeatureContext['onRelayLimit']) {
    const { connectionManager, connectionGater, events } = components
    const connectionsOf = (peer?: PeerId): Connection[] => this.#connectionsOf(peer)
    const view = override(components, {
      connectionManager: override(connectionManager, { getConnections: connectionsOf }),
      connectionGater: override(connectionGater, {
        denyInboundRelayReservation: async (peer) =>
          Boolean(await connectionGater.denyInboundRelayReservation?.(peer)) || this.#isCrowded(connectionsOf(peer)),
      }),
    })
    this.#components = components
    this.#limits = limits
    this.#onLimit = onLimit
    this.engine = circuitRelayServer({
      hopTimeout: HOP_TIMEOUT_MS,
      maxInboundHopStreams: 2 * limits.maxCircuitsPerPeer + SPARE_HOP_STREAMS,
      maxOutboundStopStreams: MAX_CIRCUITS_TO_ONE_PEER,
      reservations: { maxReservations: limits.maxReservations, applyDefaultLimit: false },
    })(view) as RelayEngine
    const { onHop } = Object.getPrototypeOf(this.engine) as RelayEngine
    this.engine.onHop = (stream, connection) => {
      const handleHopProtocol: RelayEngine['handleHopProtocol'] = (hop, options) => this.#serve(hop, stream, options)
      return onHop.call(Object.assign(Object.create(this.engine), { handleHopProtocol }), stream, connection)
    }
    // The engine would hold the slot of a peer that has left for two hours.
    events.addEventListener('connection:close', ({ detail: { remotePeer } }) => {
      if (connectionsOf(remotePeer).length === 0) this.#release(remotePeer)
    })
  }

  async #serve(hop: Hop, asking: Stream, options: AbortOptions): Promise<void> {
    const { engine } = this
    const limit = statedLimit(this.#limits)
    const source = hop.connection.remotePeer
    const isConnect = hop.request.type === 'CONNECT'
    // A slot that the engine renews twice still expires with the first renewal, so each is granted afresh.
    if (hop.request.type === 'RESERVE' && hop.connection.direct) {
      this.#release(source)
      const [newest, ...older] = this.#connectionsOf(source)
      if (newest === hop.connection) for (const link of older) void this.#doubt(link)
    }
    const forget = isConnect ? this.#note(source, String(hop.request.peer?.id)) : undefined
    const isOverLimit = this.#countCircuits(source) > this.#limits.maxCircuitsPerPeer
    let destination: Stream | undefined
    let reached: PeerId | undefined
    const stopHop: RelayEngine['stopHop'] = async ({ connection, request }) => {
      if (isOverLimit) return undefined
      reached = connection.remotePeer
      destination = await this.#reach(connection, { ...request, limit }, asking, options)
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
    const onLimit = (event: CircuitLimit): void => {
      const max = this.#limits[event.limit === 'bytes' ? 'maxBytes' : 'maxDurationMs']
      this.#onLimit?.({ ...event, max, from: source, to: reached as PeerId })
    }
    try {
      await engine.handleHopProtocol.call(
        Object.assign(Object.create(engine), { stopHop }),
        { ...hop, stream },
        options,
      )
      if (destination) await carryCircuit(hop.stream.unwrap(), destination, this.#limits, onLimit)
      else await hop.stream.unwrap().close(options)
    } catch (error) {
      destination?.abort(error as Error)
      throw error
    } finally {
      forget?.()
    }
  }

  /** Opens a circuit's far half. If the peer takes its slot on a new link meanwhile, that one is tried instead. */
  async #reach(link: Connection, request: Message, asking: Stream, options: AbortOptions): Promise<Stream | undefined> {
    if (asking.status !== 'open' || options.signal?.aborted) return undefined
    const attempt = new AbortController()
    // A request that was given up must not count against the peer's limit while a dead link keeps it waiting.
    asking.addEventListener('close', () => attempt.abort())
    const stopListening = options.signal && onAbort(options.signal, () => attempt.abort())
    this.#reaching.set(attempt, link)
    const stream = await this.engine
      .stopHop({ connection: link, request }, { signal: attempt.signal })
      .catch(() => undefined)
    this.#reaching.delete(attempt)
    stopListening?.()
    const [newest = link] = this.#connectionsOf(link.remotePeer)
    const isReplaced = newest !== link && (attempt.signal.aborted || link.status !== 'open')
    return stream ?? (isReplaced ? this.#reach(newest, request, asking, options) : undefined)
  }

  /** A peer that takes its slot on a new link may have given this one up. Its circuits' other ends should know soon. */
  async #doubt(link: Connection): Promise<void> {
    for (const [attempt, tried] of this.#reaching) if (tried === link) attempt.abort()
    if (await staysSilent(link))
      link.abort(new PeerlineError('connection-closed', 'the peer answers on a new connection only'))
  }

  #connectionsOf(peer?: PeerId): Connection[] {
    return directConnections(this.#components.connectionManager.getConnections(peer))
  }

  /** Counts a circuit until the returned function is called. */
  #note(source: PeerId, destination: string): () => void {
    const destinations = this.#circuits.get(source.toString()) ?? []
    this.#circuits.set(source.toString(), destinations)
    destinations.push(destination)
    return () => {
      destinations.splice(destinations.indexOf(destination), 1)
      if (destinations.length === 0) this.#circuits.delete(source.toString())
    }
  }

  /** A second circuit to one peer is not counted, so that calls can move to it before the first one ends. */
  #countCircuits(source: PeerId): number {
    const all = this.#circuits.get(source.toString()) ?? []
    const repeated = new Set(all.filter((destination, index) => all.indexOf(destination) < index))
    return all.length - repeated.size
  }

  #release(peer: PeerId): void {
    this.engine.reservations.get(peer)?.signal.clear()
    this.engine.reservations.delete(peer)
  }

  #isCrowded(connections: Connection[]): boolean {
    if (this.#limits.maxReservationsPerIp === Number.POSITIVE_INFINITY) return false
    const ips = new Set(connections.map(({ remoteAddr }) => remoteAddr.getComponents()[0]?.value))
    const neighbours = [...this.engine.reservations.values()].filter(({ addr }) =>
      ips.has(addr.getComponents()[0]?.value),
    )
    return neighbours.length >= this.#limits.maxReservationsPerIp
  }
}

/** A circuit with neither limit has no `limit` at all, so that go-libp2p treats it as a full connection. */
function statedLimit({ maxDurationMs, maxBytes }: Limits): Message['limit'] {
  const duration = Number.isFinite(maxDurationMs) ? maxDurationMs / 1000 : undefined
  const data = Number.isFinite(maxBytes) ? BigInt(maxBytes) : undefined
  return duration === undefined && data === undefined ? undefined : { duration, data }
}
