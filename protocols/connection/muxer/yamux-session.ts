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
import { NOT_TAKEN } from '../streams/error-codes.ts'
import type { MuxerExtras } from '../streams/flow-control.ts'
import { BatchingLink } from './batching-link.ts'
import { Endings, markReset } from './endings.ts'
import { compactUnread, TimeSlicer } from './fair-share.ts'
import { Flight } from './flight.ts'
import { FrameSplitter } from './frame-splitter.ts'
import { FLAG_SYN, type Frame } from './frames.ts'
import { Pacer } from './pacer.ts'
import { Pings } from './pings.ts'
import { ShortStreams } from './short-streams.ts'
import { Windows } from './windows.ts'
import type { Yamux, YamuxStream } from './yamux-internals.ts'

/** A link is given up after this many keep-alive intervals without a byte. */
const MAX_SILENT_INTERVALS = 4
const NEGOTIATION_TIMEOUT_MS = 10_000
const COMPACT_EVERY_FRAMES = 4096
const MAX_PAUSE_MS = 20_000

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
  readonly #flight = new Flight()
  readonly #pings: Pings
  readonly #pacer: Pacer
  readonly #windows: Windows
  #heardAtMs = 0
  #frameCount = 0
  #silentIntervals = 0
  #isMeasured = false

  constructor(connection: MessageStream, factory: StreamMuxerFactory, registrar: Registrar) {
    super()
    this.protocol = factory.protocol
    this.#connection = connection
    this.#link = new BatchingLink(connection)
    this.#pings = new Pings(this.#link, this.#flight)
    this.#pacer = new Pacer(this.#link, this.#flight, this.#pings)
    this.#windows = new Windows(this.#flight, this.#pings)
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
    this.shortStreams = new ShortStreams({
      yamux: this.#yamux,
      link: this.#link,
      pacer: this.#pacer,
      registrar,
      onPromoted,
    })
    connection.addEventListener('close', () => this.#end())
    if ('onPartialMessage' in connection) connection.onPartialMessage = () => this.#onHeard()
    if (connection.direction === 'outbound') this.#measureOnce()
  }

  get streams(): Stream[] {
    return this.#yamux.streams
  }

  get status(): StreamMuxerStatus {
    return this.#yamux.status
  }

  /** How long the peer has owed an answer with nothing heard from it. It is 0 if the peer owes none. */
  get silentMs(): number {
    const { owedSinceMs } = this.#flight
    return owedSinceMs === undefined ? 0 : performance.now() - Math.max(owedSinceMs, this.#heardAtMs)
  }

  /** How long this link may well be silent while TCP mends a run of losses, judged by its round trips. */
  get longestPauseMs(): number {
    const { ackedBytes, sending, slowestRttMs } = this.#flight
    return ackedBytes === 0 ? 0 : Math.min(Math.max(12 * sending.baseRttMs, 4 * slowestRttMs), MAX_PAUSE_MS)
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
    for (const stream of [...this.streams]) (stream as MuxerExtras).onConnectionClosing?.()
    this.#resetUnfinished()
    this.endings.stopTaking()
    this.#pacer.release()
    // A socket that closes while data is on its way may be reset, and the data lost. A pong proves that it arrived.
    await untilAborted(this.ping(), options?.signal).catch(() => {})
    this.#resetUnfinished()
    await this.#yamux.close(options).catch((error: Error) => this.abort(error))
    this.#end()
    this.#link.flush()
  }

  abort(error: Error): void {
    this.#yamux.abort(error)
    this.#end()
  }

  /** Resolves when the peer has read all that was sent so far, or cannot. */
  ping(): Promise<unknown> {
    return this.#pings.roundTrip()
  }

  /** Any byte counts as a sign of life, so a pong that waits behind data does not end a busy link. */
  onKeepAliveInterval(): void {
    if (this.#silentIntervals++ === MAX_SILENT_INTERVALS) {
      this.#link.abort(new PeerlineError('connection-closed', 'the peer has stopped answering'))
    } else if (this.#silentIntervals > 1) {
      this.#pings.send()
    }
    const overdue = Date.now() - NEGOTIATION_TIMEOUT_MS
    const isStuck = (s: Stream): boolean => s.direction === 'inbound' && s.protocol === '' && s.timeline.open < overdue
    for (const stream of this.streams.filter(isStuck))
      stream.abort(new PeerlineError('timeout', 'negotiation is stuck'))
  }

  #end(): void {
    this.shortStreams.endAll()
    this.#pings.close()
  }

  /** Windows are sized by the round trip. A visitor that opens only short streams needs none. */
  #measureOnce(): void {
    if (!this.#isMeasured) this.#pings.send()
    this.#isMeasured = true
  }

  #adopt(stream: Stream & MuxerExtras): void {
    this.#measureOnce()
    stream.flush = this.#link.flushEarly
    const unbound = this.#windows.govern(stream as YamuxStream)
    const takeOver = this.#pacer.govern(stream as YamuxStream)
    attach(stream, {
      paceItself(onRoom) {
        unbound()
        return takeOver(onRoom)
      },
    })
    deliverPromptly(stream)
    acceptLentData(stream as YamuxStream)
  }

  #onHeard(): void {
    this.#silentIntervals = 0
    this.readCount++
    this.#heardAtMs = performance.now()
  }

  #receive(data: Uint8Array | Uint8ArrayList): void {
    if (this.status === 'closed') return
    this.#onHeard()
    const startedAt = this.#heardAtMs
    try {
      if (data instanceof Uint8Array) this.#splitter.push(data)
      else for (const chunk of data) this.#splitter.push(chunk)
      this.shortStreams.onReadEnd()
      this.#pacer.giveTurns()
      // After a GoAway, libp2p would go on listing the connection as open.
      if (this.#yamux.status === 'closed') this.#connection.close().catch((error: Error) => this.#link.abort(error))
    } catch (error) {
      this.#link.abort(error as Error)
    }
    this.#slicer.spend(performance.now() - startedAt)
  }

  #onFrame(frame: Frame): void {
    this.#flight.receivedBytes += frame.data?.length ?? 0
    if (this.#pings.onFrame(frame)) this.#windows.onMeasured()
    else if (!this.endings.onFrame(frame) && !this.shortStreams.onFrame(frame)) {
      if (frame.header.flag & FLAG_SYN) this.#slicer.noteStream()
      this.#yamux.handleFrame(frame)
    }
    if (++this.#frameCount % COMPACT_EVERY_FRAMES === 0) this.streams.forEach(compactUnread)
  }

  /** On closing, yamux would send each a FIN, which makes half a message look whole. */
  #resetUnfinished(): void {
    this.shortStreams.resetInbound()
    const unfinished = this.streams.filter(({ writeStatus }) => writeStatus === 'writable')
    for (const stream of unfinished)
      if (stream.direction === 'inbound' && stream.protocol === '') markReset(stream, NOT_TAKEN)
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
