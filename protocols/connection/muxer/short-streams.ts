import type { Connection, Stream, StreamHandler } from '@libp2p/interface'
import type { Registrar } from '@libp2p/interface-internal'
import { IdTable } from '../../../core/id-table.ts'
import { backgroundTimeout } from '../../../core/signals.ts'
import { opening, readProposal, startsWith } from '../negotiation/multistream.ts'
import { NOT_TAKEN, noteEnding } from '../streams/error-codes.ts'
import type { BatchingLink } from './batching-link.ts'
import { FLAG_FIN, FLAG_RST, FLAG_SYN, type Frame, TYPE_DATA, TYPE_WINDOW_UPDATE } from './frames.ts'
import type { Pacer } from './pacer.ts'
import { ShortStream, type ShortStreamListener, type ShortStreamOwner } from './short-stream.ts'
import { STATE_ESTABLISHED, STATE_SYN_RECEIVED, type Yamux, type YamuxStream } from './yamux-internals.ts'

/** A stream that receives more than this is promoted. It is early enough that a large message is not held up. */
export const MAX_SHORT_BYTES = 64 * 1024
const MAX_CHUNKS = 16
/** Requests that have no listener yet are under no other limit, so together they may hold only this much. */
const MAX_UNCLAIMED_BYTES = 1024 * 1024
/**
 * A dialer that sends data behind its proposal seldom waits for the answer, which can then leave with the reply and save
 * a system call. One that is found to wait is answered at once for its next streams.
 */
const ANSWER_DELAY_MS = 3
const PROMPT_ANSWERS = 256
const SWEEP_INTERVAL_MS = 100
/** A stream is promoted at this sweep: early if it has no listener, and so no deadline yet. */
const UNCLAIMED_SWEEPS = 2
const CLAIMED_SWEEPS = 10
const MAX_RECENT_PROTOCOLS = 8

/** The protocols that any connection has lately agreed to. Comparing a proposal with them is cheaper than reading it. */
const recentProtocols: string[] = []

/** Is shown an inbound stream whenever more of it arrives, until it sets the stream's `listener` or promotes it. */
export type ShortStreamHandler = (stream: ShortStream, connection: Connection) => void

/** Keyed by the registered handler, so that a protocol has short streams for just as long as that handler serves it. */
export const shortStreamHandlers = new WeakMap<StreamHandler, ShortStreamHandler>()

export interface ShortStreamsInit {
  yamux: Yamux
  link: BatchingLink
  pacer: Pacer
  registrar: Registrar
  /** Is given each promoted stream. `isUnclaimed` is for an inbound one that has no listener, which libp2p must serve. */
  onPromoted(stream: Stream, isUnclaimed: boolean): void
}

/** The short streams of one connection. Every inbound stream starts as one, and is promoted unless a handler wants it. */
export class ShortStreams implements ShortStreamOwner {
  readonly link: BatchingLink
  readonly pacer: Pacer
  /** Until libp2p has made the connection, and so let the peer past its guards, no stream is taken. */
  connection: Connection | undefined
  readonly #init: ShortStreamsInit
  readonly #streams = new IdTable<ShortStream>()
  /** Inbound streams that hold part of a request. Those that no longer do are dropped after each read. */
  #unclaimed: ShortStream[] = []
  #inboundCount = 0
  #promptAnswerCount = 0
  #answerTimer: ReturnType<typeof setTimeout> | undefined
  #sweepTimer: ReturnType<typeof setTimeout> | undefined

  constructor(init: ShortStreamsInit) {
    this.link = init.link
    this.pacer = init.pacer
    this.#init = init
    this.link.expectsMore = () => this.#streams.size > 1
  }

  /** Opens a stream, proposes `protocol`, and sends the parts and a FIN. It gives `undefined` if they cannot go at once. */
  open(protocol: string, parts: readonly Uint8Array[], listener: ShortStreamListener): ShortStream | undefined {
    const { yamux } = this.#init
    const stream = new ShortStream(this, yamux.nextStreamID, 'outbound')
    const all = [opening(protocol), ...parts]
    if (yamux.status !== 'open' || !stream.canSend(all)) return undefined
    yamux.nextStreamID += 2
    stream.protocol = protocol
    stream.listener = listener
    this.#add(stream)
    stream.send(all)
    stream.sendFin()
    return stream
  }

  /** Gives `false` for a frame that is yamux's to handle. */
  onFrame(frame: Frame): boolean {
    const { type, flag, streamID, length } = frame.header
    if (type !== TYPE_DATA && type !== TYPE_WINDOW_UPDATE) return false
    const stream = this.#streams.get(streamID) ?? (flag & FLAG_SYN ? this.#accept(streamID) : undefined)
    if (stream === undefined) return false
    if (frame.data !== undefined) return this.#onData(stream, frame.data)
    stream.sendWindowBytes += length
    if (flag & FLAG_RST) {
      this.forget(stream)
      noteEnding(stream, 'stream', length)
      stream.listener?.onEnd(true)
    } else if (flag & FLAG_FIN && !stream.sawFin) {
      stream.sawFin = true
      this.#notify(stream)
    }
    return true
  }

  /** Bounds the requests that are not yet whole, and sees to it that their dialers do not wait for an answer. */
  onReadEnd(): void {
    let heldBytes = 0
    for (const stream of this.#stillUnclaimed()) {
      heldBytes += stream.receivedBytes
      if (heldBytes > MAX_UNCLAIMED_BYTES) this.promote(stream)
      else if (stream.owedAnswer === undefined) continue
      else if (stream.received.length === 0 || this.#promptAnswerCount-- > 0) stream.send([])
      else this.#answerTimer ??= backgroundTimeout(() => this.#answerLate(stream), ANSWER_DELAY_MS)
    }
  }

  forget(stream: ShortStream): void {
    if (!this.#holds(stream)) return
    this.#streams.delete(stream.id)
    if (stream.direction === 'inbound') this.#inboundCount--
  }

  promote(short: ShortStream): void {
    if (!this.#holds(short)) return
    const { yamux, onPromoted } = this.#init
    const { id, direction, listener, received } = short
    short.send([])
    this.forget(short)
    const stream: YamuxStream = yamux._newStream(id, short.hasSent ? STATE_ESTABLISHED : STATE_SYN_RECEIVED, direction)
    yamux[direction === 'inbound' ? 'numInboundStreams' : 'numOutboundStreams']++
    yamux.streams.push(stream)
    yamux.cleanUpStream(stream)
    stream.protocol = short.protocol
    stream.sendWindowCapacity = short.sendWindowBytes
    stream.recvWindowCapacity -= short.receivedBytes - received.length
    if (direction === 'outbound') stream.writeStatus = 'closed'
    onPromoted(stream, listener === undefined)
    listener?.onPromoted(stream)
    const header = { type: TYPE_DATA, flag: 0, streamID: id, length: received.length }
    if (received.length > 0) yamux.handleFrame({ header, data: received })
    if (short.sawFin) yamux.handleFrame({ header: { ...header, type: TYPE_WINDOW_UPDATE, flag: FLAG_FIN, length: 0 } })
  }

  /** Resets the streams that still owe the peer a reply, for a connection that is closing. */
  resetInbound(): void {
    for (const stream of this.#streams.values()) {
      if (stream.direction === 'outbound' || !this.#holds(stream)) continue
      stream.reset(stream.listener === undefined ? NOT_TAKEN : 0)
      stream.listener?.onEnd(false)
    }
  }

  /** The connection has ended. */
  endAll(): void {
    clearTimeout(this.#sweepTimer)
    clearTimeout(this.#answerTimer)
    this.#unclaimed = []
    for (const stream of this.#streams.values()) {
      if (!this.#holds(stream)) continue
      this.forget(stream)
      stream.listener?.onEnd(false)
    }
  }

  /** Leaves to yamux all that it has a rule for: a wrong id, an id in use, and a connection that is closing. */
  #accept(id: number): ShortStream | undefined {
    const { yamux } = this.#init
    const isPeersId = id !== 0 && id % 2 !== yamux.nextStreamID % 2
    if (this.connection === undefined || yamux.status !== 'open' || !isPeersId) return undefined
    for (const other of yamux.streams) if ((other as YamuxStream).streamId === id) return undefined
    if (this.#inboundCount + yamux.numInboundStreams >= yamux.maxInboundStreams) {
      // yamux refuses the stream if it is the one that holds them all.
      for (const stream of this.#streams.values()) if (stream.direction === 'inbound') this.promote(stream)
      return undefined
    }
    const stream = new ShortStream(this, id, 'inbound')
    this.#inboundCount++
    this.#add(stream)
    return stream
  }

  #stillUnclaimed(): ShortStream[] {
    if (this.#unclaimed.length > 0)
      this.#unclaimed = this.#unclaimed.filter((each) => !each.listener && this.#holds(each))
    return this.#unclaimed
  }

  /** If the stream that set the timer is still owed its answer, this dialer may be one that waits for it. */
  #answerLate(stream: ShortStream): void {
    this.#answerTimer = undefined
    if (stream.owedAnswer !== undefined && this.#stillUnclaimed().includes(stream))
      this.#promptAnswerCount = PROMPT_ANSWERS
    this.onReadEnd()
  }

  #holds(stream: ShortStream): boolean {
    return this.#streams.get(stream.id) === stream
  }

  #add(stream: ShortStream): void {
    this.#streams.add(stream)
    this.#sweepTimer ??= backgroundTimeout(() => this.#sweep(), SWEEP_INTERVAL_MS)
  }

  #onData(stream: ShortStream, data: Uint8Array): boolean {
    if (stream.sawFin) return true
    const isTooMuch = stream.receivedBytes + data.length > MAX_SHORT_BYTES || ++stream.chunkCount > MAX_CHUNKS
    const proposalBytes = isTooMuch || stream.protocol !== '' ? 0 : this.#agree(stream, data)
    if (isTooMuch || stream.protocol === '') {
      this.promote(stream)
      return false
    }
    stream.receivedBytes += data.length
    stream.append(proposalBytes === 0 ? data : data.subarray(proposalBytes))
    this.#notify(stream)
    if (stream.listener === undefined && stream.chunkCount === 1) this.#unclaimed.push(stream)
    return true
  }

  /** Agrees to a proposal that comes whole and has a handler, and gives its length. All else is for `answerOffers`. */
  #agree(stream: ShortStream, data: Uint8Array): number {
    const recent = recentProtocols.find((each) => startsWith(data, opening(each)))
    const protocol = recent ?? readProposal(data)
    if (protocol === undefined || this.#handlerOf(protocol) === undefined) return 0
    if (recent === undefined && recentProtocols.unshift(protocol) > MAX_RECENT_PROTOCOLS) recentProtocols.pop()
    stream.protocol = protocol
    stream.owedAnswer = opening(protocol)
    return stream.owedAnswer.length
  }

  #notify(stream: ShortStream): void {
    if (stream.listener !== undefined) return stream.listener.onReceived(stream)
    const handler = this.#handlerOf(stream.protocol)
    if (handler === undefined) this.promote(stream)
    else handler(stream, this.connection as Connection)
  }

  /** Middleware is given a libp2p stream, so a protocol that has any gets no short ones. */
  #handlerOf(protocol: string): ShortStreamHandler | undefined {
    const { registrar } = this.#init
    try {
      if (protocol === '' || registrar.getMiddleware(protocol).length > 0) return undefined
      return shortStreamHandlers.get(registrar.getHandler(protocol).handler)
    } catch {
      return undefined
    }
  }

  #sweep(): void {
    this.#sweepTimer = undefined
    for (const stream of this.#streams.values()) {
      const limit = stream.listener === undefined ? UNCLAIMED_SWEEPS : CLAIMED_SWEEPS
      if (++stream.sweepCount >= limit) this.promote(stream)
    }
    if (this.#streams.size > 0) this.#sweepTimer ??= backgroundTimeout(() => this.#sweep(), SWEEP_INTERVAL_MS)
  }
}
