import { PeerlineError } from '../../../../core/errors.ts'
import { afterThisTask } from '../../../../core/turns.ts'
import { ByteBatch } from '../../../connection/streams/byte-batch.ts'
import { WRITE_CHUNK_BYTES } from '../../../connection/streams/flow-control.ts'
import type { Carrier } from './carrier.ts'
import { type Frame, HEADER_BYTES, PART_BYTES, writeFrame } from './frames.ts'
import { type Job, Lane } from './lane.ts'

/** Only control frames can pile up, since calls wait for their messages. An honest peer stays far below this. */
const MAX_BACKLOG_BYTES = 4 * 1024 * 1024
/**
 * The first messages of a burst leave when there are this many, so that the peer works on them while the rest are made.
 * Else the two ends would take turns, each idle half of the time.
 */
const HEAD_START_MESSAGES = 32
/** A message up to this size does not wait for room on the link. It is also the least of a turn. */
const SMALL_BYTES = 4096
const NOTHING = new Uint8Array(0)

/**
 * Writes frames in batches. Control frames go first, so no message overtakes the `bind` that it needs. Small messages
 * come next. The rest wait for room on the link in a lane for each call, and the lanes take turns of equal size.
 */
export class FrameWriter {
  readonly #carrier: Carrier
  readonly #firstPartBytes: number
  readonly #batch = new ByteBatch()
  readonly #lanes = new Map<number, Lane>()
  /** The calls that have sent one of many messages without room. Their next waits, or a flood would pass for small. */
  readonly #overtakers = new Set<number>()
  #roomBytes = 0
  #burstCount = 0
  #isScheduled = false
  #isClosed = false
  #emptied: PromiseWithResolvers<void> | undefined

  constructor(carrier: Carrier, firstPartBytes: number) {
    this.#carrier = carrier
    this.#firstPartBytes = firstPartBytes
  }

  /** Writes a frame, with a short body or none, ahead of every message that waits. */
  sendControl(frame: Frame, body: Uint8Array = NOTHING): void {
    if (!this.#prepare()) return
    this.#append(frame, body, body.length)
    if (this.#batch.length <= MAX_BACKLOG_BYTES) return
    this.#carrier.abort(new PeerlineError('connection-closed', 'the peer does not read its answers'))
  }

  /**
   * Writes a frame behind its call's earlier ones. It gives a promise only if the sender has to wait, which resolves
   * when the frame is written or dropped.
   */
  send(frame: Frame, body: Uint8Array = NOTHING, metadata?: Uint8Array): Promise<void> | undefined {
    if (!this.#prepare()) return undefined
    if (!this.#mayGoNow(frame, body.length))
      return this.#enqueue({ frame, body, metadata, sentBytes: 0, done: undefined })
    const firstBytes = this.#appendFirstPart(frame, body, metadata)
    if (firstBytes < body.length) this.#appendMore(frame, body.subarray(firstBytes))
    if (++this.#burstCount === HEAD_START_MESSAGES) this.#writeBatch(true)
    return undefined
  }

  /** Drops what a call still waits to write. It gives `true` if the peer has had nothing of that call. */
  cancel(id: number): boolean {
    if (this.#overtakers.size > 0) this.#overtakers.delete(id)
    const lane = this.#lanes.size === 0 ? undefined : this.#lanes.get(id)
    if (lane === undefined) return false
    this.#lanes.delete(id)
    lane.end()
    const [{ frame, sentBytes }] = lane.jobs as [Job]
    return sentBytes === 0 && (frame.type === 'call' || frame.type === 'open')
  }

  /** How much has been written of a call's unfinished message. */
  sentBytes(id: number): number {
    return this.#lanes.get(id)?.jobs[0]?.sentBytes ?? 0
  }

  /** Gives a promise only if the call has something waiting. */
  untilWritten(id: number): Promise<void> | undefined {
    return this.#lanes.get(id)?.untilEmpty()
  }

  /** Resolves when all that was sent so far has been handed to the carrier. */
  async flushed(): Promise<void> {
    if (this.#isClosed || this.#batch.length + this.#lanes.size === 0) return
    this.#emptied ??= Promise.withResolvers()
    await this.#emptied.promise
  }

  /** Hands the control frames over now, even to a carrier that is full. */
  flushControl(): void {
    if (this.#batch.length > 0) this.#carrier.write(this.#batch.take())
  }

  onRoom(): void {
    if (!this.#isClosed && this.#batch.length + this.#lanes.size > 0) this.#flush()
  }

  /** The carrier has ended. What is sent from now on is dropped. */
  close(): void {
    this.#isClosed = true
    this.#emptied?.resolve()
  }

  #prepare(): boolean {
    if (this.#isClosed || this.#isScheduled) return !this.#isClosed
    this.#roomBytes = this.#lanes.size > 0 ? 0 : Math.min(this.#carrier.roomBytes(), WRITE_CHUNK_BYTES)
    this.#schedule()
    return true
  }

  #schedule(): void {
    if (this.#isScheduled) return
    this.#isScheduled = true
    afterThisTask(this.#onScheduled)
  }

  readonly #onScheduled = (): void => {
    this.#isScheduled = false
    this.#burstCount = 0
    if (!this.#isClosed) this.#flush()
  }

  #mayGoNow({ type, id }: Frame, size: number): boolean {
    if (this.#lanes.size === 0 && size <= PART_BYTES && this.#batch.length + size < this.#roomBytes) return true
    if (size > SMALL_BYTES || this.#batch.length >= WRITE_CHUNK_BYTES || this.#lanes.has(id) || this.#carrier.isFull)
      return false
    if (type !== 'item') return true
    if (this.#overtakers.has(id)) return false
    this.#overtakers.add(id)
    return true
  }

  #enqueue(job: Job): Promise<void> | undefined {
    const { frame, body } = job
    const lane = this.#lanes.get(frame.id) ?? new Lane()
    this.#lanes.set(frame.id, lane)
    lane.jobs.push(job)
    lane.queuedBytes += HEADER_BYTES + body.length
    // Without a turn's worth of them at hand, a stream of small messages would get less than its share.
    if (frame.type === 'item' && lane.queuedBytes < PART_BYTES) {
      job.body = new Uint8Array(body)
      return undefined
    }
    return new Promise((done) => {
      job.done = done
    })
  }

  #flush(): void {
    const hadRoom = this.#lanes.size > 0 && this.#takeTurns()
    this.#writeBatch(false)
    // The next batch waits for this task's end, by when the senders that were released have sent again.
    if (hadRoom && this.#lanes.size > 0) this.#schedule()
    if (this.#emptied === undefined || this.#batch.length + this.#lanes.size > 0) return
    this.#emptied.resolve()
    this.#emptied = undefined
  }

  #writeBatch(isEarly: boolean): void {
    if (this.#batch.length === 0 || this.#carrier.isFull) return
    this.#roomBytes -= this.#batch.length
    this.#carrier.write(this.#batch.take(), isEarly)
  }

  /** Fills the batch from the lanes. It gives `false` if there is no room, and the carrier will then call. */
  #takeTurns(): boolean {
    const roomBytes = Math.min(this.#carrier.roomBytes(), WRITE_CHUNK_BYTES)
    if (roomBytes <= 0) return false
    const endBytes = this.#batch.length + roomBytes
    this.#roomBytes = 0
    this.#overtakers.clear()
    const short = [...this.#lanes].filter(([, lane]) => lane.queuedBytes <= SMALL_BYTES)
    for (const [id, lane] of short) if (this.#batch.length < WRITE_CHUNK_BYTES) this.#takeTurn(id, lane, SMALL_BYTES)
    const turnBytes = Math.max(SMALL_BYTES, Math.min(Math.ceil(roomBytes / this.#lanes.size), PART_BYTES))
    // One turn is always taken, so that a steady flow of small messages cannot stop a large one.
    for (const [id, lane] of this.#lanes) {
      const isEmptied = this.#takeTurn(id, lane, turnBytes)
      if (isEmptied || this.#batch.length >= endBytes) break
    }
    return true
  }

  /** Gives `true` if the lane is now empty. If it is not, it goes to the back. */
  #takeTurn(id: number, lane: Lane, turnBytes: number): boolean {
    const endBytes = this.#batch.length + turnBytes
    for (let job = lane.jobs[0]; job !== undefined && this.#batch.length < endBytes; job = lane.jobs[0]) {
      lane.queuedBytes -= this.#appendPart(job, endBytes - this.#batch.length)
      if (job.sentBytes < job.body.length) continue
      lane.queuedBytes -= HEADER_BYTES
      lane.jobs.shift()
      job.done?.()
    }
    this.#lanes.delete(id)
    if (lane.jobs.length > 0) this.#lanes.set(id, lane)
    else lane.end()
    return lane.jobs.length === 0
  }

  /** Gives the size of the part. A first part has a fixed size, whatever `maxBytes` is. */
  #appendPart(job: Job, maxBytes: number): number {
    const { frame, body, metadata, sentBytes } = job
    const count =
      sentBytes === 0
        ? this.#appendFirstPart(frame, body, metadata)
        : this.#appendMore(frame, body.subarray(sentBytes, sentBytes + maxBytes))
    job.sentBytes += count
    return count
  }

  /** A reply is not copied, which keeps bulk fast. */
  #appendFirstPart(frame: Frame, body: Uint8Array, metadata: Uint8Array | undefined): number {
    const part = body.length <= this.#firstPartBytes ? body : body.subarray(0, this.#firstPartBytes)
    if (metadata !== undefined) this.#append({ type: 'metadata', id: 0 }, metadata, metadata.length)
    this.#append(frame, part, body.length, frame.type === 'reply')
    return part.length
  }

  #appendMore({ type, id }: Frame, part: Uint8Array): number {
    this.#append({ type: 'more', id }, part, part.length, type === 'reply')
    return part.length
  }

  #append(frame: Frame, part: Uint8Array, size: number, isKept = false): void {
    const offset = this.#batch.reserve(HEADER_BYTES)
    writeFrame(this.#batch.buffer, offset, frame, size)
    if (isKept) this.#batch.append(part)
    else this.#batch.appendCopy(part)
  }
}
