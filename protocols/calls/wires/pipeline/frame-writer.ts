import type { Stream } from '@libp2p/interface'
import { PeerlineError } from '../../../../core/errors.ts'
import { afterThisTask } from '../../../../core/turns.ts'
import { ByteBatch } from '../../../connection/streams/byte-batch.ts'
import { drained, type MuxerExtras, WRITE_CHUNK_BYTES } from '../../../connection/streams/flow-control.ts'
import { type Frame, HEADER_BYTES, PART_BYTES, writeFrame } from './frames.ts'

/** Only control frames can pile up, since calls wait for their messages. An honest peer stays far below this. */
const MAX_BACKLOG_BYTES = 4 * 1024 * 1024
/**
 * The first messages of a burst leave when there are this many, so that the peer works on them while the rest are made.
 * Else the two ends would take turns, each idle half of the time.
 */
const HEAD_START_MESSAGES = 32
const NOTHING = new Uint8Array(0)

interface Job {
  frame: Frame
  body: Uint8Array
  metadata: Uint8Array | undefined
  sentBytes: number
  done: () => void
}

/**
 * Writes frames in batches. Control frames go first, so no message overtakes the `bind` that it needs. Then come small
 * messages, and then large ones, which take turns part by part. A call has one message here at a time.
 */
export class FrameWriter {
  readonly #stream: Stream & MuxerExtras
  readonly #batch = new ByteBatch()
  /** The messages that wait, by their call's id. */
  readonly #small = new Map<number, Job>()
  readonly #large = new Map<number, Job>()
  #state: 'idle' | 'scheduled' | 'blocked' = 'idle'
  #burstCount = 0
  #emptied: PromiseWithResolvers<void> | undefined

  constructor(stream: Stream) {
    this.#stream = stream
  }

  /** Writes a frame ahead of every message that waits. */
  sendControl(frame: Frame, body: Uint8Array = NOTHING): void {
    if (!this.#prepare()) return
    this.#append(frame, body)
    if (this.#batch.length <= MAX_BACKLOG_BYTES) return
    this.#stream.abort(new PeerlineError('connection-closed', 'the peer does not read its answers'))
  }

  /** Gives a promise only if the message has to wait. That resolves when it is written, dropped or cancelled. */
  sendMessage(frame: Frame, body: Uint8Array, metadata?: Uint8Array): Promise<void> | undefined {
    if (!this.#prepare()) return undefined
    const isSmall = body.length <= PART_BYTES
    if (isSmall && this.#state !== 'blocked' && this.#small.size === 0 && this.#batch.length < WRITE_CHUNK_BYTES) {
      this.#appendMetadata(metadata)
      this.#append(frame, body)
      if (++this.#burstCount === HEAD_START_MESSAGES) this.#sendHeadStart()
      return undefined
    }
    const jobs = isSmall ? this.#small : this.#large
    return new Promise((done) => jobs.set(frame.id, { frame, body, metadata, sentBytes: 0, done }))
  }

  /** Drops what still waits of a call's message. It gives that message's type if none of it has been written. */
  cancel(id: number): Frame['type'] | undefined {
    if (this.#small.size + this.#large.size === 0) return undefined
    const job = this.#small.get(id) ?? this.#large.get(id)
    this.#small.delete(id)
    this.#large.delete(id)
    job?.done()
    return job?.sentBytes === 0 ? job.frame.type : undefined
  }

  /** Resolves when all that was sent so far has been handed to the stream. */
  async flushed(): Promise<void> {
    if (this.#state === 'idle') return
    this.#emptied ??= Promise.withResolvers()
    await this.#emptied.promise
  }

  #prepare(): boolean {
    if (this.#stream.writeStatus !== 'writable') return false
    if (this.#state !== 'idle') return true
    this.#state = 'scheduled'
    afterThisTask(this.#flush)
    return true
  }

  /** A stream that is full keeps the bytes, and the flush that is already scheduled waits for it. */
  #sendHeadStart(): void {
    const stream = this.#stream
    if (stream.writableNeedsDrain || stream.flush === undefined) return
    stream.send(this.#batch.take())
    stream.flush()
  }

  readonly #flush = (): void => {
    this.#burstCount = 0
    this.#state = 'scheduled'
    try {
      for (this.#fillBatch(); this.#batch.length > 0; this.#fillBatch()) {
        if (this.#stream.send(this.#batch.take())) continue
        this.#state = 'blocked'
        return void drained(this.#stream).then(this.#flush, (error) => this.#giveUp(error))
      }
      this.#rest()
    } catch (error) {
      this.#giveUp(error as Error)
    }
  }

  #giveUp(error: Error): void {
    this.#stream.abort(error)
    for (const id of [...this.#small.keys(), ...this.#large.keys()]) this.cancel(id)
    this.#rest()
  }

  #rest(): void {
    this.#state = 'idle'
    this.#emptied?.resolve()
    this.#emptied = undefined
  }

  #fillBatch(): void {
    if (this.#small.size + this.#large.size === 0) return
    for (const job of this.#small.values()) {
      if (this.#batch.length >= WRITE_CHUNK_BYTES) break
      this.#appendPart(this.#small, job)
    }
    // One part always goes, so that a steady flow of small messages cannot stop a large one.
    for (const job of this.#large.values()) {
      this.#appendPart(this.#large, job)
      if (this.#batch.length >= WRITE_CHUNK_BYTES) break
    }
  }

  /** A job that is not finished goes to the back of `jobs`. */
  #appendPart(jobs: Map<number, Job>, job: Job): void {
    const { id, type } = job.frame
    const part = job.body.subarray(job.sentBytes, job.sentBytes + PART_BYTES)
    const isFirst = job.sentBytes === 0
    if (isFirst) this.#appendMetadata(job.metadata)
    this.#append(isFirst ? job.frame : { type: 'more', id }, part, isFirst ? job.body.length : part.length, type)
    job.sentBytes += part.length
    jobs.delete(id)
    if (job.sentBytes < job.body.length) jobs.set(id, job)
    else job.done()
  }

  #appendMetadata(metadata: Uint8Array | undefined): void {
    if (metadata !== undefined) this.#append({ type: 'metadata', id: 0 }, metadata)
  }

  #append(frame: Frame, payload: Uint8Array, size = payload.length, messageType = frame.type): void {
    const offset = this.#batch.reserve(HEADER_BYTES)
    writeFrame(this.#batch.buffer, offset, frame, size)
    if (messageType === 'reply') this.#batch.append(payload)
    else this.#batch.appendCopy(payload)
  }
}
