import { RECORD_BYTES } from './frames.ts'
import { WindowController } from './window-controller.ts'

/** A ping that awaits its pong, with the state of the connection when it left. */
interface Mark {
  id: number
  sentAtMs: number
  /** When the first byte after the mark before was written. */
  firstWriteAtMs: number
  /** The rate of sending is measured from here, and over no less than the time that those bytes took to write. */
  startAtMs: number
  writingMs: number
  sentBytes: number
  ackedBytes: number
  receivedBytes: number
  receiveWindowBytes: number
}

/** A ping's value is opaque to yamux. Here its top half shows a sender that paces itself, and one bit its drains. */
const PACED_TAG = 0x7065
const DRAINING_BIT = 0x8000
const ID_COUNT = 0x8000
/** A peer that sent this share of its window in one round trip was held back by it. */
const LIMITED_SHARE = 0.6
/** Only a sender's pings are spread all through its first flight, and so can tell that it met no queue. */
const MAX_SENDING_GAIN = 16
/** With bulk data going both ways, writes are spread out at this multiple of the rate, in bursts of at most this long. */
const SPREAD_GAIN = 1.2
const BURST_MS = 10
const SLOWEST_RTT_DECAY = 0.98

/**
 * Measures what is in flight on a connection, in both directions. Frames are read in order, so a pong acknowledges all
 * that was sent before its ping, and what arrives between the two is what the peer had in flight. It does no I/O.
 */
export class Flight {
  readonly sending = new WindowController({ maxStartGain: MAX_SENDING_GAIN })
  /** A record cannot be read, and so not be granted again, until it is whole. */
  readonly receiving = new WindowController({ spareBytes: RECORD_BYTES })
  isPeerPaced = false
  ackedBytes = 0
  /** The bytes that had been sent at the last ping. */
  markedBytes = 0
  receivedBytes = 0
  /** What arrived during the last ping's round trip. */
  peerFlightBytes = 0
  /** The longest of the recent round trips. */
  slowestRttMs = 0
  /** When a writer last had to wait. It is infinite while one does. */
  limitedAtMs = Number.NEGATIVE_INFINITY
  /** While writes are spread out, there is no room before this time. */
  nextWriteAtMs = 0
  readonly #marks: Mark[] = []
  /** The first write after the last ping. */
  #firstWriteAtMs: number | undefined
  /** Bytes that no ping followed, and that were written too long ago to count towards a rate. */
  #staleBytes = 0
  #nextId = 0
  #ackedAtMs = 0
  #receivedAtPongBytes = 0

  get pingCount(): number {
    return this.#marks.length
  }

  /** When the oldest unanswered ping left. */
  get owedSinceMs(): number | undefined {
    return this.#marks[0]?.sentAtMs
  }

  /** How much more may be sent now, after `sentBytes` in all. */
  roomBytes(nowMs: number, sentBytes: number): number {
    const { bytes, bytesPerMs } = this.sending
    const windowBytes = bytes - (sentBytes - this.ackedBytes)
    if (!this.#isSpreading) return windowBytes
    return Math.min(windowBytes, Math.floor(Math.min(nowMs - this.nextWriteAtMs, BURST_MS) * SPREAD_GAIN * bytesPerMs))
  }

  /** Pongs bunch up behind the peer's bulk data. Answering each bunch with a burst would leave both directions half idle. */
  get #isSpreading(): boolean {
    const { isStarting, stepBytes, bytesPerMs } = this.sending
    return !isStarting && bytesPerMs > 0 && this.receiving.bytesPerMs * this.slowestRttMs > 4 * stepBytes
  }

  /** Notes a write of `length` bytes that follows `sentBytes` in all. */
  onWrite(nowMs: number, sentBytes: number, length: number): void {
    const writeMs = this.#isSpreading ? length / (SPREAD_GAIN * this.sending.bytesPerMs) : 0
    this.nextWriteAtMs = Math.min(Math.max(this.nextWriteAtMs, nowMs - BURST_MS) + writeMs, nowMs + this.slowestRttMs)
    this.#firstWriteAtMs ??= nowMs
    if (this.#marks.length > 0 || nowMs - this.#firstWriteAtMs <= this.sending.baseRttMs / 2 + 1) return
    this.#firstWriteAtMs = nowMs
    this.#staleBytes = sentBytes
  }

  /** Notes a ping that follows `sentBytes` in all, and gives the value for it to carry. */
  mark(nowMs: number, sentBytes: number): number {
    const id = this.#nextId++ % ID_COUNT
    this.onWrite(nowMs, sentBytes, 0)
    const firstWriteAtMs = this.#firstWriteAtMs as number
    const oldestWriteAtMs = this.#marks[0]?.firstWriteAtMs ?? firstWriteAtMs
    this.#marks.push({
      id,
      sentAtMs: nowMs,
      firstWriteAtMs,
      startAtMs: Math.max(this.#ackedAtMs, oldestWriteAtMs),
      writingMs: nowMs - oldestWriteAtMs,
      sentBytes,
      ackedBytes: Math.max(this.ackedBytes, this.#staleBytes),
      receivedBytes: this.receivedBytes,
      receiveWindowBytes: this.receiving.bytes,
    })
    this.markedBytes = sentBytes
    this.#firstWriteAtMs = undefined
    return (PACED_TAG << 16) | (this.sending.isDraining ? DRAINING_BIT : 0) | id
  }

  onPing(nowMs: number, value: number): void {
    if (value >>> 16 !== PACED_TAG) return
    this.isPeerPaced = true
    if (value & DRAINING_BIT) this.sending.joinDrain(nowMs)
  }

  /** A pong answers the pings before its own too, since go-yamux drops pongs when it is busy. */
  onPong(nowMs: number, value: number): void {
    const index = this.#marks.findIndex(({ id }) => id === value % ID_COUNT)
    const mark = this.#marks.splice(0, index + 1).at(-1)
    if (mark === undefined) return
    const { sentAtMs } = mark
    this.slowestRttMs = Math.max(nowMs - sentAtMs, this.slowestRttMs * SLOWEST_RTT_DECAY)
    this.peerFlightBytes = this.receivedBytes - mark.receivedBytes
    this.sending.onSample({
      sentAtMs,
      nowMs,
      bytesPerMs: (mark.sentBytes - mark.ackedBytes) / Math.max(nowMs - mark.startAtMs, mark.writingMs, 1),
      newBytes: mark.sentBytes - this.ackedBytes,
      wasLimited: this.limitedAtMs >= sentAtMs,
    })
    if (this.peerFlightBytes < this.receiving.stepBytes) this.receiving.wake(nowMs)
    this.receiving.onSample({
      sentAtMs,
      nowMs,
      bytesPerMs: this.peerFlightBytes / Math.max(nowMs - sentAtMs, mark.writingMs, 1),
      newBytes: this.receivedBytes - this.#receivedAtPongBytes,
      wasLimited: !this.isPeerPaced && this.peerFlightBytes >= mark.receiveWindowBytes * LIMITED_SHARE,
    })
    if (this.sending.isDraining) this.receiving.joinDrain(nowMs)
    if (this.receiving.isDraining) this.sending.joinDrain(nowMs)
    this.ackedBytes = mark.sentBytes
    this.#ackedAtMs = nowMs
    this.#receivedAtPongBytes = this.receivedBytes
  }
}
