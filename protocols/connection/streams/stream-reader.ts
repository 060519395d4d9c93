import type { Stream } from '@libp2p/interface'
import type { Uint8ArrayList } from 'uint8arraylist'
import { PeerlineError, tooLarge } from '../../../core/errors.ts'
import { borrowFrom } from '../../../core/lent-bytes.ts'
import { ByteQueue } from './byte-queue.ts'
import { setReceiving } from './flow-control.ts'
import { streamFailure } from './stream-failure.ts'
import { readLengthPrefix } from './varint.ts'

/** With this much unread and nobody waiting, the peer is told to stop. */
const HIGH_WATER_BYTES = 256 * 1024
const MAX_PREFIX_BYTES = 10
/** Once this much of a message has come, it gets a buffer of its full size. A length prefix alone costs nothing. */
const LARGE_BYTES = 64 * 1024
/** A buffer made for an expected size has this much more room. A message that fills less than `MIN_FILL` is copied out. */
const ROOM_FACTOR = 1.125
const MIN_FILL = 0.75
const ignore = (): void => {}

/** A limit on one message, with the names that its error uses. */
export interface SizeLimit {
  what: string
  option: string
  maxBytes: number
  /** Told the message's size so far, before more of it is buffered. It throws to refuse, and may wait for room. */
  reserve?: (totalBytes: number) => Promise<void> | undefined
}

/**
 * Reads a libp2p stream with backpressure, and tells its three endings apart, as `for await` on the stream does not:
 * a FIN ends the data, a reset throws `no-response`, and a lost connection throws `connection-closed`.
 * One read runs at a time. To bound or cancel a read, abort the stream.
 */
export class StreamReader {
  readonly #stream: Stream
  readonly #queue = new ByteQueue()
  #sawFin: boolean
  #isPaused = false
  #sink: ((data: Uint8Array | Uint8ArrayList) => void) | undefined
  #wake: ((hasNews: true) => void) | undefined

  constructor(stream: Stream) {
    this.#stream = stream
    this.#sawFin = stream.status === 'open' && stream.remoteWriteStatus === 'closed'
    borrowFrom(stream, (data) => {
      if (this.#sink !== undefined) return this.#sink(data)
      this.#queue.push(data)
      if (this.#wake === undefined && this.#queue.length >= HIGH_WATER_BYTES) this.#setPaused(true)
      this.#notify()
    })
    stream.addEventListener('remoteCloseWrite', () => {
      this.#sawFin = true
      this.#notify()
    })
    stream.addEventListener('close', () => this.#notify())
  }

  /** Whether the peer has half-closed the stream. Data may still be unread. */
  get sawFin(): boolean {
    return this.#sawFin && this.#stream.status !== 'aborted'
  }

  /** What has arrived and is not yet read. */
  get unreadBytes(): number {
    return this.#queue.length
  }

  /** Waits for one more byte, and gives `true` if the peer's FIN comes instead. */
  async isAtEnd(): Promise<boolean> {
    while (this.#queue.length === 0) if (!(await this.#more())) return true
    return false
  }

  /** Drops all that has arrived or will arrive, so that a peer that is still writing can finish. */
  discard(): void {
    this.#sink = ignore
    this.#queue.takeList(this.#queue.length)
    this.#setPaused(false)
  }

  /** Whatever has arrived, or `undefined` after the peer's FIN. */
  async read(): Promise<Uint8Array | undefined> {
    while (this.#queue.length === 0) if (!(await this.#more())) return undefined
    return this.#queue.take(HIGH_WATER_BYTES)
  }

  /** Lends every chunk to `consume` as it arrives, up to the peer's FIN. If that throws, the stream is aborted. */
  async consumeAll(consume: (chunk: Uint8Array) => void): Promise<void> {
    let failure: unknown
    this.#sink = (data) => {
      try {
        if (data instanceof Uint8Array) consume(data)
        else for (const chunk of data) consume(chunk)
      } catch (error) {
        failure = error
        this.#stream.abort(error as Error)
      }
    }
    this.#sink(this.#queue.take(this.#queue.length))
    try {
      while (await this.#more());
    } catch (error) {
      throw failure ?? error
    }
  }

  async readExactly(count: number): Promise<Uint8Array> {
    for (let hasRoom = false; this.#queue.length < count; ) {
      if (!hasRoom && this.#queue.length >= LARGE_BYTES) {
        this.#queue.makeRoom(count)
        hasRoom = true
      }
      if (!(await this.#more())) throw cutShort(this.#queue.length, count)
    }
    return this.#queue.take(count)
  }

  /** Everything up to the peer's FIN. A large message is read faster if `expectedBytes` is near its size. */
  async readToEnd({ what, option, maxBytes, reserve }: SizeLimit, expectedBytes = 0): Promise<Uint8Array> {
    let roomBytes = Math.min(Math.ceil(expectedBytes * ROOM_FACTOR), maxBytes)
    for (let reserved = 0; ; ) {
      const { length } = this.#queue
      if (length > maxBytes) throw tooLarge(what, length, option, maxBytes)
      const waiting = length > reserved ? reserve?.(length) : undefined
      reserved = length
      if (waiting) {
        await waiting
        continue
      }
      const more = this.#more()
      if (!more) return withoutWaste(this.#queue.take(length))
      if (length >= LARGE_BYTES && length < roomBytes) {
        this.#queue.makeRoom(roomBytes)
        roomBytes = 0
      }
      await more
    }
  }

  /** One message after its varint length, or `undefined` if the peer's FIN comes in its place. */
  async readPrefixed({ what, option, maxBytes, reserve }: SizeLimit): Promise<Uint8Array | undefined> {
    for (;;) {
      const prefix = readLengthPrefix(this.#queue.peek(MAX_PREFIX_BYTES))
      if (prefix !== undefined) {
        if (prefix.length > maxBytes) throw tooLarge(what, prefix.length, option, maxBytes)
        const waiting = reserve?.(prefix.length)
        if (waiting) await waiting
        this.#queue.take(prefix.end)
        return this.#queue.length < prefix.length ? this.readExactly(prefix.length) : this.#queue.take(prefix.length)
      }
      if (await this.#more()) continue
      if (this.#queue.length === 0) return undefined
      throw new PeerlineError('undecodable', 'the stream ended inside a length prefix')
    }
  }

  /** Waits for news, and gives `false` once no more data can come. */
  #more(): false | Promise<true> {
    const stream = this.#stream
    // Data that arrived before this reader did is still in the stream, and is delivered in a microtask.
    if (stream.readBufferLength === 0) {
      if (this.sawFin) return false
      if (stream.status !== 'open') throw streamFailure(stream)
    }
    return new Promise((resolve) => {
      this.#wake = resolve
      this.#setPaused(false)
    })
  }

  #notify(): void {
    this.#wake?.(true)
    this.#wake = undefined
  }

  #setPaused(isPaused: boolean): void {
    if (this.#isPaused === isPaused) return
    this.#isPaused = isPaused
    setReceiving(this.#stream, !isPaused)
  }
}

function withoutWaste(message: Uint8Array): Uint8Array {
  const isWasteful = message.length >= LARGE_BYTES && message.length < message.buffer.byteLength * MIN_FILL
  return isWasteful ? message.slice() : message
}

function cutShort(receivedBytes: number, expectedBytes: number): PeerlineError {
  return new PeerlineError(
    'undecodable',
    `the stream ended after ${receivedBytes} of a message's ${expectedBytes} bytes`,
  )
}
