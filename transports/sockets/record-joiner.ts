import { reusedBuffer } from '../../core/lent-bytes.ts'
import { afterThisTurn } from '../../core/turns.ts'
import { MAX_RECORD_BYTES } from './record-reader.ts'

/** As much as one read of a plain socket gives. */
const MAX_JOINED_BYTES = 64 * 1024
/** Less than this is mostly small messages, and one copy of them all is cheaper than a copy of each. */
const MIN_LENT_BYTES = 32 * 1024
/** Up to this size, a loop copies a record sooner than a view of it is made. */
const SMALL_RECORD_BYTES = 256

/** The process joins records in one buffer, so an idle or slow connection holds none. */
let shared: { buffer: Uint8Array; user: RecordJoiner | undefined } | undefined

/**
 * Joins the TLS records of one read. Node hands each over by itself, and Go sends one for every frame, so each frame
 * would pay for a trip through every layer above. The first record of a turn is passed on at once.
 */
export class RecordJoiner {
  readonly #deliver: (data: Uint8Array) => void
  /** Holds the joined records at its start. It is the shared buffer until another connection needs that. */
  #buffer: Uint8Array | undefined
  #length = 0
  #isInTurn = false

  /** `deliver` may be given lent bytes. */
  constructor(deliver: (data: Uint8Array) => void) {
    this.#deliver = deliver
  }

  /** Copies the first `length` bytes of `record`, at most {@link MAX_RECORD_BYTES}. */
  readonly push = (length: number, record: Uint8Array): void => {
    if (!this.#isInTurn) {
      this.#isInTurn = true
      afterThisTurn(this.#onTurnEnd)
      return this.#deliver(record.slice(0, length))
    }
    const buffer = shared?.user === this ? shared.buffer : this.#takeSharedBuffer()
    const offset = this.#length
    if (length > SMALL_RECORD_BYTES) buffer.set(record.subarray(0, length), offset)
    else for (let index = 0; index < length; index++) buffer[offset + index] = record[index] as number
    this.#length += length
    if (this.#length >= MAX_JOINED_BYTES) this.flush()
  }

  readonly flush = (): void => {
    const joined = this.#buffer?.subarray(0, this.#length)
    if (joined === undefined) return
    this.#buffer = undefined
    this.#length = 0
    if (shared?.user !== this) return this.#deliver(joined)
    const { buffer } = shared
    // A socket that is read from inside this delivery must not write over what is being delivered.
    shared = undefined
    this.#deliver(joined.length < MIN_LENT_BYTES ? joined.slice() : joined)
    shared ??= { buffer, user: undefined }
  }

  #takeSharedBuffer(): Uint8Array {
    shared ??= { buffer: reusedBuffer(MAX_JOINED_BYTES + MAX_RECORD_BYTES), user: undefined }
    const { buffer, user } = shared
    if (user !== undefined) user.#buffer = buffer.slice(0, user.#length)
    if (this.#buffer !== undefined) buffer.set(this.#buffer)
    shared.user = this
    this.#buffer = buffer
    return buffer
  }

  readonly #onTurnEnd = (): void => {
    this.#isInTurn = false
    this.flush()
  }
}
