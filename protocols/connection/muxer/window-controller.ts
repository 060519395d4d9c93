/** What one ping showed about one direction of a link. */
export interface Sample {
  sentAtMs: number
  nowMs: number
  /** The rate at which bytes were delivered during the ping's round trip. */
  bytesPerMs: number
  /** The bytes delivered since the sample before. */
  newBytes: number
  /** Whether more would have been sent, had there been room. */
  wasLimited: boolean
}

const START_BYTES = 64 * 1024
const MIN_BYTES = 32 * 1024
const MAX_BYTES = 32 * 1024 * 1024
/** Gains are multiples of the bandwidth-delay product. The kernel's slow start doubles, so a start must do more. */
const GAIN = { start: 3, steady: 1.2, drain: 0.75, bursts: 2.5 }
/** Room for the pauses of both ends' event loops. On a short link it is nearly all of the window. */
const SLACK_MS = 10
const MAX_SLACK_BYTES = 768 * 1024
/** On a shorter link, bursts come from those pauses and not from losses. */
const SHORT_LINK_MS = 2
const GROWTH = 1.15
const FLAT_ROUNDS_TO_SETTLE = 2
/** A round trip of this many times the base shows a full link. */
const QUEUED_FACTOR = 2.5
const GROWING_ROUNDS_TO_RESTART = 3
const MIN_PERIOD_MS = 2000
const MAX_PERIOD_MS = 10_000
const FALLEN_SHARE = 0.7

const isNear = (rttMs: number, otherMs: number): boolean => Math.abs(rttMs - otherMs) <= otherMs / 8 + 2

/** The highest value of this period and the one before. */
class Peak {
  #current = 0
  #previous = 0

  get value(): number {
    return Math.max(this.#current, this.#previous)
  }

  note(value: number): void {
    this.#current = Math.max(this.#current, value)
  }

  age(): void {
    this.#previous = this.#current
    this.#current = 0
  }
}

interface Drain {
  startedAtMs: number
  bytesPerMs: number
  oldBaseRttMs: number
  lowestRttMs: number
  /** The lowest round trip when the round began. */
  formerRttMs: number
}

/**
 * Decides how many bytes may be in flight in one direction of a link: enough to fill it, and too few to queue. As in
 * BBR, that is a little over the highest recent rate times the base round trip. Now and then it drains its own queue
 * and takes the base anew. A queue that others hold then counts as base, so they cannot starve it.
 */
export class WindowController {
  bytes = START_BYTES
  baseRttMs = Number.POSITIVE_INFINITY
  isStarting = true
  readonly #spareBytes: number
  readonly #maxStartGain: number
  #startBytes = START_BYTES
  #rate = new Peak()
  /** How far deliveries have run ahead of the rate, as they do when TCP has mended a loss. */
  #bursts = new Peak()
  #burst = { startedAtMs: 0, bytes: 0 }
  #round = { startedAtMs: 0, bytesPerMs: 0 }
  /** The rounds in a row in which the rate grew, or if negative, did not. */
  #trend = 0
  #longestQueueMs = 0
  #limitedMs = 0
  #sampledAtMs = 0
  #busyAtMs = 0
  #drainedAtMs = 0
  #drainedAtBytesPerMs = 0
  #drain: Drain | undefined
  #wantsDrain = false

  /**
   * While a start meets no queue, the window may grow by up to `maxStartGain` in a round trip. `spareBytes` are for
   * bytes that have left the link and cannot be counted yet.
   */
  constructor({ maxStartGain = GAIN.start, spareBytes = 0 }) {
    this.#spareBytes = spareBytes
    this.#maxStartGain = maxStartGain
  }

  get bytesPerMs(): number {
    return this.#rate.value
  }

  get isDraining(): boolean {
    return this.#drain !== undefined
  }

  /** Bytes between two pings: a small part of the window, but on a fast link no less than a millisecond's worth. */
  get stepBytes(): number {
    return Math.ceil(Math.max(Math.min(this.bytes / 16, START_BYTES), Math.min(this.bytesPerMs, this.bytes / 3)))
  }

  onSample(sample: Sample): void {
    const { sentAtMs, nowMs, bytesPerMs, wasLimited } = sample
    const rttMs = nowMs - sentAtMs
    if (wasLimited || bytesPerMs * rttMs > this.bytes / 4) this.#busyAtMs = nowMs
    this.baseRttMs = Math.min(this.baseRttMs, rttMs)
    this.#longestQueueMs = Math.max(this.#longestQueueMs, rttMs - this.baseRttMs)
    // A drain's samples are too low, except while a long queue lasts.
    const showsLink = wasLimited && (!this.isDraining || rttMs > QUEUED_FACTOR * this.baseRttMs)
    if (showsLink) this.#agePeaks(Math.min(nowMs - this.#sampledAtMs, rttMs))
    this.#sampledAtMs = nowMs
    this.#rate.note(bytesPerMs)
    this.#noteBurst(sample)
    if (this.#drain !== undefined) this.#goOnDraining(this.#drain, sample)
    else if (wasLimited) this.#goOnFilling(sample)
    const minBytes = this.isDraining ? MIN_BYTES / 4 : MIN_BYTES
    this.bytes = Math.ceil(Math.max(minBytes, Math.min(this.#wantedBytes(wasLimited), MAX_BYTES)))
  }

  /** Call this before sending. What was learned of the link fades while it is not used. */
  wake(nowMs: number): void {
    const halvings = Math.floor((nowMs - this.#busyAtMs) / this.#periodMs)
    if (halvings < 1) return
    this.bytes = Math.max(START_BYTES, Math.ceil(this.bytes / 2 ** halvings))
    this.#startBytes = this.bytes
    this.#busyAtMs = nowMs
    this.#rate = new Peak()
    this.#round = { startedAtMs: nowMs, bytesPerMs: 0 }
    this.#drain = undefined
    this.#trend = 0
    this.#longestQueueMs = 0
    this.isStarting = true
  }

  /** The other direction is draining. Both share a round trip, so each would else take the other's queue for base. */
  joinDrain(nowMs: number): void {
    if (!this.isDraining && nowMs - this.#drainedAtMs > this.#periodMs / 2) this.#wantsDrain = true
  }

  /** The time in which an unused window halves. Drains come about half as often. */
  get #periodMs(): number {
    return Math.max(MIN_PERIOD_MS, Math.min(16 * this.baseRttMs, MAX_PERIOD_MS))
  }

  #wantedBytes(wasLimited: boolean): number {
    if (this.#drain !== undefined) return GAIN.drain * this.#drain.bytesPerMs * this.baseRttMs
    const productBytes = this.bytesPerMs * this.baseRttMs
    const slackBytes = Math.min(this.bytesPerMs * SLACK_MS, MAX_SLACK_BYTES) + this.#spareBytes
    if (!this.isStarting) {
      const burstBytes = this.baseRttMs < SHORT_LINK_MS ? 0 : Math.min(this.#bursts.value, GAIN.bursts * productBytes)
      return GAIN.steady * productBytes + slackBytes + burstBytes
    }
    // A flight that queued for a tenth of the round trip would fit into the link ten times.
    const fits = wasLimited ? this.baseRttMs / (this.#longestQueueMs + 1) : 0
    const gain = Math.max(GAIN.start, Math.min(fits, this.#maxStartGain))
    return Math.max(this.#startBytes, gain * productBytes + slackBytes)
  }

  #agePeaks(durationMs: number): void {
    this.#limitedMs += durationMs
    if (this.#limitedMs < Math.max(500, 5 * this.baseRttMs)) return
    this.#limitedMs = 0
    this.#rate.age()
    this.#bursts.age()
  }

  #noteBurst({ nowMs, newBytes }: Sample): void {
    this.#burst.bytes += newBytes
    const aheadBytes = this.#burst.bytes - GROWTH * this.bytesPerMs * (nowMs - this.#burst.startedAtMs)
    if (aheadBytes > 0) this.#bursts.note(aheadBytes)
    else this.#burst = { startedAtMs: nowMs, bytes: 0 }
  }

  #goOnFilling({ sentAtMs, nowMs }: Sample): void {
    if (sentAtMs >= this.#round.startedAtMs) {
      const hasGrown = this.bytesPerMs > this.#round.bytesPerMs * GROWTH
      this.#trend = hasGrown ? Math.max(this.#trend, 0) + 1 : Math.min(this.#trend, 0) - 1
      this.#round = { startedAtMs: nowMs, bytesPerMs: this.bytesPerMs }
      if (this.#trend >= GROWING_ROUNDS_TO_RESTART) this.isStarting = true
      const isQueued = nowMs - sentAtMs > QUEUED_FACTOR * this.baseRttMs
      if (this.#trend <= -FLAT_ROUNDS_TO_SETTLE || (isQueued && !hasGrown)) this.isStarting = false
    }
    // A start leaves a queue, and perhaps losses of its own making.
    this.#wantsDrain ||= this.isStarting
    if (this.isStarting) return
    this.#startBytes = MIN_BYTES
    // A rate that falls may mean a competitor, whose queue must soon be counted.
    const hasFallen = this.bytesPerMs < FALLEN_SHARE * this.#drainedAtBytesPerMs
    const waitMs = hasFallen ? this.#periodMs / 2 : Math.min(2 * this.#periodMs, MAX_PERIOD_MS)
    if (!this.#wantsDrain && nowMs - this.#drainedAtMs < waitMs) return
    this.#drain = {
      startedAtMs: nowMs,
      bytesPerMs: this.bytesPerMs,
      oldBaseRttMs: this.baseRttMs,
      lowestRttMs: Number.POSITIVE_INFINITY,
      formerRttMs: this.baseRttMs,
    }
    this.#round.startedAtMs = nowMs
  }

  /** A drain is over when a round leaves the lowest round trip as it was. */
  #goOnDraining(drain: Drain, { sentAtMs, nowMs, bytesPerMs }: Sample): void {
    const rttMs = nowMs - sentAtMs
    if (sentAtMs > drain.startedAtMs) drain.lowestRttMs = Math.min(drain.lowestRttMs, rttMs)
    if (sentAtMs <= this.#round.startedAtMs) return
    this.#round.startedAtMs = nowMs
    if (!isNear(drain.lowestRttMs, drain.formerRttMs) && !isNear(drain.lowestRttMs, drain.oldBaseRttMs)) {
      drain.formerRttMs = drain.lowestRttMs
      // If a queue is left, the link may be slower than it was.
      if (drain.lowestRttMs > drain.oldBaseRttMs) drain.bytesPerMs = bytesPerMs
      return
    }
    // The window has been too small for the new base, so the rate that it showed is too low.
    if (drain.lowestRttMs > 2 * this.baseRttMs + SLACK_MS) {
      this.isStarting = true
      this.#trend = 0
    }
    // The room for bursts can overflow a router's queue, and so cause the very losses that it is kept for.
    this.#bursts = new Peak()
    this.#burst = { startedAtMs: nowMs, bytes: 0 }
    this.baseRttMs = drain.lowestRttMs
    this.#drain = undefined
    this.#drainedAtMs = nowMs
    this.#drainedAtBytesPerMs = this.bytesPerMs
    this.#wantsDrain = false
  }
}
