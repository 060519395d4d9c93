import type { Connection, Libp2pEvents, NewStreamOptions, Stream, TypedEventTarget } from '@libp2p/interface'
import type { Registrar } from '@libp2p/interface-internal'
import { PeerlineError, toPeerlineError } from '../../../core/errors.ts'
import { RecentMap } from '../../../core/recent-map.ts'
import { withTimeout } from '../../../core/signals.ts'
import { statedFailure } from '../streams/error-codes.ts'
import { statedClose } from '../streams/stream-failure.ts'
import type { StreamReader } from '../streams/stream-reader.ts'
import { decodeLine, MAX_LINE_BYTES, MULTISTREAM_ID, opening } from './multistream.ts'

const NEGOTIATION_TIMEOUT_MS = 30_000
const MAX_REMEMBERED_REFUSALS = 4096
const MAX_IDENTIFY_WAIT_MS = 250
const NEVER = new AbortController().signal
const LINE_LIMIT = { what: 'a multistream-select answer', option: 'its limit', maxBytes: MAX_LINE_BYTES }

/** Callers queue for streams themselves, so libp2p's limit, which throws, is put out of the way. */
export const UNLIMITED_STREAMS = { maxOutboundStreams: Number.POSITIVE_INFINITY, runOnLimitedConnection: true }

/** The option that asks Peerline's muxer to propose a stream's protocol without waiting for the answer. */
export interface LazyOption {
  /** Called only by a muxer that does so. */
  onProposedLazily?: () => void
}

/** Writes a new stream's proposal and marks it negotiated, so that libp2p hands it over at once. */
export function proposeLazily(stream: Stream, protocol: string): void {
  stream.protocol = protocol
  stream.send(opening(protocol))
}

export interface OpenedStream {
  stream: Stream
  /** If set, the peer's answer is still to be read, with {@link readConfirmation}. */
  isLazy: boolean
}

export interface OpenOptions {
  /** Asked for only if there is an answer to wait for. */
  readonly signal?: AbortSignal
  /**
   * Proposes the first id lazily though the peer is not known to speak it, unless it has refused that id before. A peer
   * that refuses reads what follows as further offers, so the stream's first bytes must be such as cannot be an offer.
   */
  readonly isOptimistic?: boolean
}

/** Opens streams, and saves the round trip of negotiation where a peer is known to speak the protocol. */
export class StreamOpener {
  readonly #registrar: Registrar
  readonly #identified = new WeakMap<Connection, Set<string>>()
  readonly #hasLazyMuxer = new WeakSet<Connection>()
  readonly #agreed = new WeakMap<Connection, Set<string>>()
  readonly #onIdentified = new WeakMap<Connection, () => void>()
  /** Outlives connections. A peer may have changed since, so this never rules a protocol out. */
  readonly #refusals = new RecentMap<string, true>(MAX_REMEMBERED_REFUSALS)

  constructor({ registrar, events }: { registrar: Registrar; events: TypedEventTarget<Libp2pEvents> }) {
    this.#registrar = registrar
    events.addEventListener('peer:identify', ({ detail }) => {
      this.#identified.set(detail.connection, new Set(detail.protocols))
      this.#agreed.delete(detail.connection)
      this.#onIdentified.get(detail.connection)?.()
    })
  }

  /** The first of `ids` that the peer is known to speak. */
  known(connection: Connection, ids: readonly string[]): string | undefined {
    return ids.find((id) => this.#agreed.get(connection)?.has(id) || this.#identified.get(connection)?.has(id))
  }

  /** Whether the peer has answered on any stream, which shows that it has finished setting the connection up. */
  hasAnswered(connection: Connection): boolean {
    return this.#identified.has(connection) || this.#agreed.has(connection)
  }

  /** Whether libp2p has middleware for `id`, which expects a stream on which negotiation is over. */
  hasMiddleware(id: string): boolean {
    return this.#registrar.getMiddleware(id).length > 0
  }

  /** Whether identify has listed the peer's protocols, and `id` is not among them. */
  isKnownToLack(connection: Connection, id: string): boolean {
    return this.#identified.get(connection)?.has(id) === false
  }

  /**
   * Identify's answer travels with the refusal of a new connection's first offer, and saves offering the rest in turn.
   * The connection is then two round trips old, so this waits for about half of one. One caller waits at a time.
   */
  async untilIdentified(connection: Connection): Promise<void> {
    if (this.#identified.has(connection)) return
    const { promise, resolve } = Promise.withResolvers<void>()
    const timer = setTimeout(resolve, Math.min((Date.now() - connection.timeline.open) / 4, MAX_IDENTIFY_WAIT_MS))
    this.#onIdentified.set(connection, resolve)
    await promise
    clearTimeout(timer)
  }

  /** For when the peer refuses what was proposed lazily. */
  forget(connection: Connection, id: string): void {
    this.#agreed.get(connection)?.delete(id)
    this.#identified.get(connection)?.delete(id)
    this.#refusals.set(refusalKey(connection, id), true)
  }

  /** Offers `ids` in order. */
  async open(connection: Connection, ids: readonly string[], waiter?: OpenOptions): Promise<OpenedStream> {
    const known = this.known(connection, ids) ?? (waiter?.isOptimistic ? this.#guess(connection, ids) : undefined)
    try {
      if (known !== undefined && !this.hasMiddleware(known)) {
        let isLazy = false
        const options: NewStreamOptions & LazyOption = {
          ...UNLIMITED_STREAMS,
          // Without a signal libp2p makes a timer for each stream. Only a muxer that is not lazy has a wait to bound.
          signal: this.#hasLazyMuxer.has(connection) ? NEVER : waiter?.signal,
          onProposedLazily: () => {
            isLazy = true
            this.#hasLazyMuxer.add(connection)
          },
        }
        return { stream: await connection.newStream(known, options), isLazy }
      }
      const stream = await withTimeout('negotiation', NEGOTIATION_TIMEOUT_MS, waiter?.signal, (signal) =>
        connection.newStream([...ids], { ...UNLIMITED_STREAMS, signal }),
      )
      this.#agreed.set(connection, (this.#agreed.get(connection) ?? new Set()).add(stream.protocol))
      this.#refusals.delete(refusalKey(connection, stream.protocol))
      return { stream, isLazy: false }
    } catch (error) {
      throw negotiationError(error, connection, ids)
    }
  }

  #guess(connection: Connection, [id = '']: readonly string[]): string | undefined {
    return this.isKnownToLack(connection, id) || this.#refusals.has(refusalKey(connection, id)) ? undefined : id
  }
}

const refusalKey = ({ remotePeer }: Connection, id: string): string => `${remotePeer} ${id}`

/** Reads the answer to a lazy proposal: `true` if the peer accepted it. */
export async function readConfirmation(reader: StreamReader, protocol: string): Promise<boolean> {
  for (const expected of [MULTISTREAM_ID, protocol]) {
    const line = await reader.readPrefixed(LINE_LIMIT)
    if (line === undefined) throw new PeerlineError('no-response', 'the peer closed the stream during negotiation')
    if (decodeLine(line) !== expected) return false
  }
  return true
}

export function negotiationError(cause: unknown, connection: Connection, ids: readonly string[]): PeerlineError {
  const { name } = cause as Error
  if (name === 'UnsupportedProtocolError') {
    return new PeerlineError('unsupported-protocol', `${connection.remotePeer} does not speak ${ids.join(' or ')}`, {
      cause,
    })
  }
  const stated = statedFailure(cause, { isAgreed: false }) ?? statedClose(connection)
  if (stated !== undefined) return stated
  const isReset = name === 'StreamResetError' && connection.status === 'open'
  return toPeerlineError(cause, isReset ? 'no-response' : 'connection-closed', `cannot open a stream for ${ids[0]}`)
}
