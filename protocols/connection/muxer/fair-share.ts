import type { MessageStream, Stream } from '@libp2p/interface'
import type { AbstractMessageStream } from '@libp2p/utils'
import type { Uint8ArrayList } from 'uint8arraylist'
import { backgroundTimeout } from '../../../core/signals.ts'
import { afterThisTurn } from '../../../core/turns.ts'

const SLICE_MS = 5
/** A slice in which a peer opens more streams than this is followed by a rest, as long as the slice and more. */
const FLOOD_STREAMS = 500
const REST_FACTOR = 3
const MAX_LOOSE_CHUNKS = 64
const BYTES_PER_FURTHER_CHUNK = 1024

/**
 * Stops reading a connection for one turn of the event loop each time that its data has cost a slice of time. Node
 * reads up to 2 MiB from one socket in a row, and that much of a flood of tiny frames would stall all others for seconds.
 */
export class TimeSlicer {
  readonly #connection: AbstractMessageStream
  #spentMs = 0
  #openedStreams = 0

  constructor(connection: MessageStream) {
    this.#connection = connection as AbstractMessageStream
  }

  noteStream(): void {
    this.#openedStreams++
  }

  spend(durationMs: number): void {
    const wasOver = this.#spentMs >= SLICE_MS
    this.#spentMs += durationMs
    if (wasOver || this.#spentMs < SLICE_MS) return
    this.#signal('sendPause')
    if (this.#openedStreams > FLOOD_STREAMS) backgroundTimeout(() => this.#resume(), this.#spentMs * REST_FACTOR)
    else afterThisTurn(() => this.#resume())
  }

  #resume(): void {
    // What was held is read during this call. libp2p's streams lose a pause that comes in the middle of a resume.
    this.#signal('sendResume')
    this.#spentMs = 0
    this.#openedStreams = 0
  }

  #signal(method: 'sendPause' | 'sendResume'): void {
    try {
      this.#connection[method]()
    } catch {
      // It throws once the connection has closed, when there is nothing left to read.
    }
  }
}

/** libp2p bounds a stream's unread bytes but not the objects that hold them, a hundred bytes for each one-byte frame. */
export function compactUnread(stream: Stream): void {
  if (stream.readBufferLength <= MAX_LOOSE_CHUNKS) return
  const { readBuffer } = stream as unknown as { readBuffer: Uint8ArrayList }
  if ([...readBuffer].length <= MAX_LOOSE_CHUNKS + readBuffer.length / BYTES_PER_FURTHER_CHUNK) return
  const merged = readBuffer.slice()
  readBuffer.consume(merged.length)
  readBuffer.append(merged)
}
