import { kept } from '../../../../core/lent-bytes.ts'
import { plainBytes } from '../../../connection/streams/byte-queue.ts'
import { unfilledBytes } from '../../../connection/streams/large-buffers.ts'
import { type Frame, HEADER_BYTES, PART_BYTES, readFrame, readSize, violation } from './frames.ts'

/** Either method may throw, which ends the pipeline. */
export interface FrameSink {
  /** Sees each message's header before any of its body is kept. It gives `false` to have the body skipped. */
  accept(frame: Frame, size: number): boolean
  /** The accepted message has a body that is still on its way. */
  onIncomplete?(frame: Frame): void
  receive(frame: Frame, body: Uint8Array): void
}

interface PartialMessage {
  frame: Frame
  body: Uint8Array
  filledBytes: number
}

const NOTHING = new Uint8Array(0)

/**
 * Puts messages together from chunks of any size. A body is copied at most once, and not at all if it comes whole
 * in a chunk that is not lent.
 */
export class FrameReader {
  readonly #sink: FrameSink
  readonly #firstPartBytes: number
  readonly #partials = new Map<number, PartialMessage>()
  /** The start of a header that a chunk ended in. */
  #headerStart: number[] = []
  /** Where the current frame's payload goes, if it is wanted. */
  #target: PartialMessage | undefined
  #payloadBytesLeft = 0

  constructor(sink: FrameSink, firstPartBytes: number) {
    this.#firstPartBytes = firstPartBytes
    this.#sink = sink
  }

  push(chunk: Uint8Array): void {
    let offset = 0
    while (offset < chunk.length) {
      if (this.#payloadBytesLeft > 0) {
        offset = this.#fill(chunk, offset)
      } else if (this.#headerStart.length === 0 && chunk.length - offset >= HEADER_BYTES) {
        offset = this.#begin(chunk, offset, chunk, offset + HEADER_BYTES)
      } else if (this.#headerStart.push(chunk[offset++] as number) === HEADER_BYTES) {
        offset = this.#begin(Uint8Array.from(this.#headerStart.splice(0)), 0, chunk, offset)
      }
    }
  }

  /** How much has arrived of a call's unfinished message. */
  receivedBytes(id: number): number {
    return this.#partials.get(id)?.filledBytes ?? 0
  }

  /** Drops what has arrived of a call's message, and skips the rest. */
  forget(id: number): void {
    if (this.#partials.size === 0) return
    if (this.#target?.frame.id === id) this.#target = undefined
    this.#partials.delete(id)
  }

  /** Reads the header at `headerOffset` of `header`. Its body starts at `offset` of `chunk`. */
  #begin(header: Uint8Array, headerOffset: number, chunk: Uint8Array, offset: number): number {
    const frame = readFrame(header, headerOffset)
    const size = readSize(header, headerOffset)
    const { type, id } = frame
    const partial = this.#partials.size === 0 ? undefined : this.#partials.get(id)
    this.#payloadBytesLeft = Math.min(size, type === 'more' ? PART_BYTES : this.#firstPartBytes)
    this.#target = undefined
    if (type === 'more') {
      const room = partial === undefined ? PART_BYTES : Math.min(partial.body.length - partial.filledBytes, PART_BYTES)
      if (size > room) throw violation('a part that is too long')
      this.#target = partial
    } else if (partial !== undefined && size > 0 && type !== 'refusal') {
      throw violation('a message inside another')
    } else if (this.#sink.accept(frame, size)) {
      if (size <= this.#firstPartBytes && offset + size <= chunk.length) {
        this.#payloadBytesLeft = 0
        this.#sink.receive(frame, size === 0 ? NOTHING : kept(plainBytes(chunk, offset, size)))
        return offset + size
      }
      this.#target = { frame, body: unfilledBytes(size), filledBytes: 0 }
      this.#partials.set(id, this.#target)
      this.#sink.onIncomplete?.(frame)
    }
    return offset
  }

  #fill(chunk: Uint8Array, offset: number): number {
    const count = Math.min(chunk.length - offset, this.#payloadBytesLeft)
    const target = this.#target
    this.#payloadBytesLeft -= count
    if (target !== undefined) {
      target.body.set(plainBytes(chunk, offset, count), target.filledBytes)
      target.filledBytes += count
      if (target.filledBytes === target.body.length) {
        this.forget(target.frame.id)
        this.#sink.receive(target.frame, target.body)
      }
    }
    return offset + count
  }
}
