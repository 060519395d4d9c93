import { Uint8ArrayList } from 'uint8arraylist'
import { kept } from '../../../core/lent-bytes.ts'
import { unfilledBytes } from './large-buffers.ts'

/** Once this many chunks wait, small ones are merged. */
const MERGE_EVERY_CHUNKS = 64
const SMALL_CHUNK_BYTES = 4096

/** Received bytes, first in, first out. A peer that sends one byte at a time cannot make it cost an object for each. */
export class ByteQueue {
  readonly #list = new Uint8ArrayList()
  /** The run of small chunks at the end, not yet in `#list`. */
  readonly #tail = new Uint8ArrayList()
  #tailChunks = 0
  /** While there is one, it holds all that is in the queue. */
  #room: Uint8Array | undefined
  #roomUsedBytes = 0

  get length(): number {
    return this.#list.length + this.#tail.length + this.#roomUsedBytes
  }

  /** The data may be lent. */
  push(data: Uint8Array | Uint8ArrayList): void {
    if (data instanceof Uint8Array) this.#pushChunk(data)
    else for (const chunk of data) this.#pushChunk(chunk)
  }

  /** Puts the first `count` bytes together as they arrive, so that they need no other buffer and no copy at the end. */
  makeRoom(count: number): void {
    const waiting = this.takeList(this.length)
    this.#room = unfilledBytes(count)
    this.push(waiting)
  }

  /** The first `count` bytes, or all if there are fewer. They stay in the queue. */
  peek(count: number): Uint8Array {
    if (this.#list.length < count) this.#moveTail(false)
    return plainBytes(this.#list.subarray(0, Math.min(count, this.#list.length)))
  }

  take(count: number): Uint8Array {
    const bytes = this.peek(count)
    this.#list.consume(bytes.length)
    return bytes
  }

  /** Like {@link take}, but with no copy. `count` bytes must be there. */
  takeList(count: number): Uint8ArrayList {
    if (this.#list.length < count) this.#moveTail(false)
    const list = this.#list.sublist(0, count)
    this.#list.consume(count)
    return list
  }

  #pushChunk(chunk: Uint8Array): void {
    const room = this.#room
    if (room !== undefined) {
      const fitting = chunk.subarray(0, room.length - this.#roomUsedBytes)
      room.set(fitting, this.#roomUsedBytes)
      this.#roomUsedBytes += fitting.length
      if (fitting.length === chunk.length) return
      this.#closeRoom()
      return this.#pushChunk(chunk.subarray(fitting.length))
    }
    this.#tail.append(kept(chunk))
    if (chunk.length >= SMALL_CHUNK_BYTES) this.#moveTail(false)
    else if (++this.#tailChunks === MERGE_EVERY_CHUNKS) this.#moveTail(true)
  }

  /** The unused room is zeroed, because a message's `buffer` shows it too. */
  #closeRoom(): void {
    if (this.#room === undefined) return
    this.#list.append(this.#room.fill(0, this.#roomUsedBytes).subarray(0, this.#roomUsedBytes))
    this.#room = undefined
    this.#roomUsedBytes = 0
  }

  #moveTail(merge: boolean): void {
    this.#closeRoom()
    this.#list.append(merge ? new Uint8Array(this.#tail.subarray()) : this.#tail)
    this.#tail.consume(this.#tail.length)
    this.#tailChunks = 0
  }
}

/** A view that is never a Node `Buffer`, whose `slice` and `toString` behave differently. */
export function plainBytes(bytes: Uint8Array, start = 0, length = bytes.length - start): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, length)
}
