import {
  type AbortOptions,
  type Connection,
  type CreateStreamOptions,
  type EventHandler,
  type MessageStream,
  type Stream,
  type StreamMuxer,
  type StreamMuxerEvents,
  type StreamMuxerFactory,
  type StreamMuxerStatus,
  TypedEventEmitter,
} from '@libp2p/interface'
import type { Registrar } from '@libp2p/interface-internal'
import type { Uint8ArrayList } from 'uint8arraylist'
import { attach } from '../../../core/attach.ts'
import { PeerlineError } from '../../../core/errors.ts'
import { borrowFrom, kept, lend } from '../../../core/lent-bytes.ts'
import { untilAborted } from '../../../core/signals.ts'
import { deliverPromptly } from '../../../transports/sockets/prompt-delivery.ts'
import { answerOffers } from '../negotiation/listener.ts'
import { type LazyOption, proposeLazily } from '../negotiation/opener.ts'
import type { MuxerExtras } from '../streams/flow-control.ts'
import { BatchingLink } from './batching-link.ts'
import { Endings, markNotTaken } from './endings.ts'
import { compactUnread, TimeSlicer } from './fair-share.ts'
import { FrameSplitter } from './frame-splitter.ts'
import { FLAG_SYN, type Frame } from './frames.ts'
import { ShortStreams } from './short-streams.ts'
import { Windows } from './windows.ts'
import type { Yamux, YamuxStream } from './yamux-internals.ts'

/** A link is given up after this many keep-alive intervals without a byte. */
const MAX_SILENT_INTERVALS = 4
const NEGOTIATION_TIMEOUT_MS = 10_000
const COMPACT_EVERY_FRAMES = 4096
/** The first round trip is measured while both ends are busy setting the connection up, so it is taken again. */
const REMEASURE_AT_FRAMES = [32, 256, 2048]

/** One connection's yamux, with batched writes, quick negotiation, a keep-alive and a close that loses nothing. */
export class YamuxSession extends TypedEventEmitter<StreamMuxerEvents> implements StreamMuxer {
  readonly protocol: string
  readonly shortStreams: ShortStreams
  readonly endings: Endings
  /** Counts reads, so that others can tell whether the peer has been heard since they last looked. */
  readCount = 0
  readonly #link: BatchingLink
  readonly #yamux: Yamux
  readonly #splitter: FrameSplitter
  readonly #connection: MessageStream
  readonly #slicer: TimeSlicer
  readonly #windows = new Windows()
  readonly #flush = (): void => void (this.#connection.writableNeedsDrain || this.#link.flush())
  #frameCount = 0
  #silentIntervals = 0
  #isMeasured = false
  #ping: Promise<unknown> | undefined

  constructor(connection: MessageStream, factory: StreamMuxerFactory, registrar: Registrar) {
    super()
    this.protocol = factory.protocol
    this.#connection = connection
    this.#link = new BatchingLink(connection)
    this.#yamux = factory.createStreamMuxer(this.#link as unknown as MessageStream) as Yamux
    this.#splitter = new FrameSplitter((frame) => this.#onFrame(frame))
    this.endings = new Endings(this, this.#yamux, this.#link, (frame) => this.#onFrame(frame))
    this.#slicer = new TimeSlicer(connection)
    const announce = (stream: Stream): void => void this.safeDispatchEvent('stream', { detail: stream })
    const onStream = (stream: Stream, isForLibp2p: boolean): void => {
      this.#adopt(stream)
      if (!isForLibp2p) return
      if (stream.protocol === '') answerOffers(stream, registrar, announce)
      else announce(stream)
    }
    this.#yamux.addEventListener('stream', ({ detail }) => onStream(detail, true))
    const onPromoted = (stream: Stream, isUnclaimed: boolean): void => {
      this.#slicer.noteStream()
      onStream(stream, isUnclaimed)
    }
    this.shortStreams = new ShortStreams({ yamux: this.#yamux, link: this.#link, registrar, onPromoted })
    connection.addEventListener('close', () => this.shortStreams.endAll())
    if (connection.direction === 'outbound') this.#measureOnce()
  }

  get streams(): Stream[] {
    return this.#yamux.streams
  }

  get status(): StreamMuxerStatus {
    return this.#yamux.status
  }

  /** Reading starts when libp2p listens for streams, so that none arrives early. */
  override addEventListener(
    type: 'stream',
    listener: EventHandler<StreamMuxerEvents['stream']>,
    options?: AddEventListenerOptions,
  ): void {
    if (this.listenerCount(type) === 0) borrowFrom(this.#connection, (data) => this.#receive(data))
    super.addEventListener(type, listener, options)
  }

  async createStream({ protocol, onProposedLazily }: CreateStreamOptions & LazyOption = {}): Promise<Stream> {
    if (this.endings.isPeerClosing) throw new PeerlineError('connection-closed', 'the peer is closing the connection')
    const stream = await this.#yamux.createStream()
    this.#adopt(stream)
    if (protocol !== undefined && onProposedLazily !== undefined) {
      proposeLazily(stream, protocol)
      onProposedLazily()
    }
    return stream
  }

  async close(options?: AbortOptions): Promise<void> {
    if (this.status !== 'open') return
    this.#resetUnfinished()
    this.endings.stopTaking()
    // A socket that closes while data is on its way may be reset, and the data lost. A pong proves that it arrived.
    const closed = Promise.withResolvers<void>()
    this.#connection.addEventListener('close', () => closed.resolve())
    const delivered = Promise.resolve(this.#ping).then(() => this.ping())
    await untilAborted(Promise.race([delivered, closed.promise]), options?.signal).catch(() => {})
    this.#resetUnfinished()
    await this.#yamux.close(options).catch((error: Error) => this.abort(error))
    this.shortStreams.endAll()
    this.#link.flush()
  }

  abort(error: Error): void {
    this.#yamux.abort(error)
    this.shortStreams.endAll()
  }

  /** Resolves when the peer answers, or cannot. Calls during one ping share it. */
  ping(): Promise<unknown> {
    const sentAt = performance.now()
    this.#ping ??= this.#yamux
      .ping()
      .then(
        () => this.#windows.noteRoundTrip(performance.now() - sentAt),
        () => {},
      )
      .finally(() => {
        this.#ping = undefined
      })
    return this.#ping
  }

  /** Any byte counts as a sign of life, so a pong that waits behind data does not end a busy link. */
  onKeepAliveInterval(): void {
    if (this.#silentIntervals++ === MAX_SILENT_INTERVALS) {
      this.#link.abort(new PeerlineError('connection-closed', 'the peer has stopped answering'))
    } else if (this.#silentIntervals > 1) {
      void this.ping()
    }
    const overdue = Date.now() - NEGOTIATION_TIMEOUT_MS
    const isStuck = (s: Stream): boolean => s.direction === 'inbound' && s.protocol === '' && s.timeline.open < overdue
    for (const stream of this.streams.filter(isStuck))
      stream.abort(new PeerlineError('timeout', 'negotiation is stuck'))
  }

  /** yamux sizes its windows by the round trip. A visitor that opens only short streams needs none. */
  #measureOnce(): void {
    if (!this.#isMeasured) void this.ping()
    this.#isMeasured = true
  }

  #adopt(stream: Stream & MuxerExtras): void {
    this.#measureOnce()
    stream.flush = this.#flush
    this.#windows.govern(stream)
    deliverPromptly(stream)
    acceptLentData(stream as YamuxStream)
  }

  #receive(data: Uint8Array | Uint8ArrayList): void {
    if (this.status === 'closed') return
    this.#silentIntervals = 0
    this.readCount++
    const startedAt = performance.now()
    try {
      if (data instanceof Uint8Array) this.#splitter.push(data)
      else for (const chunk of data) this.#splitter.push(chunk)
      this.shortStreams.onReadEnd()
      // After a GoAway, libp2p would go on listing the connection as open.
      if (this.#yamux.status === 'closed') this.#connection.close().catch((error: Error) => this.#link.abort(error))
    } catch (error) {
      this.#link.abort(error as Error)
    }
    this.#slicer.spend(performance.now() - startedAt)
  }

  #onFrame(frame: Frame): void {
    if (!this.endings.onFrame(frame) && !this.shortStreams.onFrame(frame)) {
      if (frame.header.flag & FLAG_SYN) this.#slicer.noteStream()
      this.#yamux.handleFrame(frame)
    }
    if (++this.#frameCount % COMPACT_EVERY_FRAMES === 0) this.streams.forEach(compactUnread)
    if (REMEASURE_AT_FRAMES.includes(this.#frameCount)) void this.ping()
  }

  /** On closing, yamux would send each a FIN, which makes half a message look whole. */
  #resetUnfinished(): void {
    this.shortStreams.resetInbound()
    const unfinished = this.streams.filter(({ writeStatus }) => writeStatus === 'writable')
    for (const stream of unfinished) if (stream.direction === 'inbound' && stream.protocol === '') markNotTaken(stream)
    for (const stream of unfinished) stream.abort(new PeerlineError('connection-closed', 'the connection is closing'))
  }
}

function acceptLentData(stream: YamuxStream): void {
  const { onData } = stream
  attach(stream, { onData: (data) => void (lend(stream, data) || onData.call(stream, kept(data))) })
}

/** The session of a connection that runs on Peerline's muxer. libp2p keeps the muxer in a field that it does not type. */
export function sessionOf(connection: Connection): YamuxSession | undefined {
  const { muxer } = connection as { muxer?: unknown }
  return muxer instanceof YamuxSession ? muxer : undefined
}
