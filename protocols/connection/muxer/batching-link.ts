import type { Logger, MessageStream, MessageStreamDirection } from '@libp2p/interface'
import type { Uint8ArrayList } from 'uint8arraylist'
import { PeerlineError } from '../../../core/errors.ts'
import { afterThisTask, afterThisTurn } from '../../../core/turns.ts'
import { ByteBatch } from '../streams/byte-batch.ts'
import { writeUint32 } from '../streams/uint32.ts'
import { HEADER_BYTES } from './frames.ts'

/** With this much waiting, streams are told to hold their data. */
const HIGH_WATER_BYTES = 256 * 1024
/** Short streams go on writing up to this much, as long as the socket keeps up. */
const CONGESTED_BYTES = 4 * HIGH_WATER_BYTES
/** Pongs and resets ignore backpressure, so a peer that asks for them and never reads is cut off here. */
const MAX_BACKLOG_BYTES = 64 * 1024 * 1024
const MAX_BACKLOG_FRAMES = 100_000

/**
 * What yamux writes to, in place of the secured connection. All the frames of one turn of the event loop become one
 * encrypted record and one system call. It has only the members of `MessageStream` that yamux uses.
 */
export class BatchingLink {
  readonly log: Logger
  readonly direction: MessageStreamDirection
  readonly #connection: MessageStream
  readonly #batch = new ByteBatch()
  /** Whether more is likely to be written in this turn. TLS hands over each record as a task of its own. */
  expectsMore = (): boolean => false
  /** Called when the link can take more again. */
  onRoom: (() => void) | undefined
  #flushedBytes = 0
  #frameCount = 0
  #isScheduled = false
  #owesDrain = false
  #onDrain: (() => void) | undefined

  constructor(connection: MessageStream) {
    this.log = connection.log
    this.direction = connection.direction
    this.#connection = connection
    connection.addEventListener('drain', () => this.#schedule())
  }

  /** All that has been written to this link. */
  get sentBytes(): number {
    return this.#flushedBytes + this.#batch.length
  }

  /** Whether writers have been told to wait for a drain. */
  get isFull(): boolean {
    return this.#owesDrain
  }

  /** Whether further data needs a stream that can wait. */
  get isCongested(): boolean {
    return this.#batch.length >= (this.#connection.writableNeedsDrain ? HIGH_WATER_BYTES : CONGESTED_BYTES)
  }

  /** Inbound data is not offered here: the session feeds it to yamux itself. */
  addEventListener(type: 'message' | 'drain' | 'close', listener: () => void): void {
    if (type === 'drain') this.#onDrain = listener
    if (type === 'close') this.#connection.addEventListener(type, listener)
  }

  send(frame: Uint8Array | Uint8ArrayList): boolean {
    if (frame instanceof Uint8Array) this.#batch.append(frame)
    else for (const buffer of frame) this.#batch.append(buffer)
    this.#frameCount++
    if (this.#batch.length >= HIGH_WATER_BYTES) this.#owesDrain = true
    this.#schedule()
    return this.#batch.length < HIGH_WATER_BYTES
  }

  /** Starts a frame that yamux knows nothing of. A data frame's bytes follow through {@link sendCopy}. */
  sendHeader(type: number, flags: number, streamId: number, length: number): void {
    const offset = this.#batch.reserve(HEADER_BYTES)
    const { buffer } = this.#batch
    writeUint32(buffer, offset, (type << 16) | flags)
    writeUint32(buffer, offset + 4, streamId)
    writeUint32(buffer, offset + 8, length)
    this.#frameCount++
    this.#schedule()
  }

  sendCopy(bytes: Uint8Array): void {
    this.#batch.appendCopy(bytes)
  }

  abort(error: Error): void {
    this.#connection.abort(error)
  }

  /** Hands over all that waits, unless the connection is full. */
  readonly flushEarly = (): void => {
    if (!this.#connection.writableNeedsDrain) this.flush()
  }

  /** Hands over all that waits, even to a connection that is full. */
  flush(): void {
    if (this.#batch.length === 0) return
    this.#flushedBytes += this.#batch.length
    const batch = this.#batch.take()
    this.#frameCount = 0
    try {
      if (this.#connection.status === 'open') this.#connection.send(batch)
    } catch (error) {
      this.abort(error as Error)
    }
  }

  #schedule(): void {
    if (this.#isScheduled) return
    this.#isScheduled = true
    // Bulk data waits for the next turn, or its writer would keep every socket from being read.
    const isBulk = this.#owesDrain || this.#batch.length >= HIGH_WATER_BYTES / 4
    if (isBulk || this.expectsMore()) afterThisTurn(this.#onTurnEnd)
    else afterThisTask(this.#onTurnEnd)
  }

  readonly #onTurnEnd = (): void => {
    this.#isScheduled = false
    if (!this.#connection.writableNeedsDrain || this.#connection.status !== 'open') {
      this.flush()
      if (!this.#owesDrain) return
      this.#owesDrain = false
      this.#onDrain?.()
      this.onRoom?.()
    } else if (this.#batch.length > MAX_BACKLOG_BYTES || this.#frameCount > MAX_BACKLOG_FRAMES) {
      this.abort(new PeerlineError('connection-closed', 'the peer does not read what it asks for'))
    }
  }
}
