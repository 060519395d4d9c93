import type { PeerlineError } from '../../../core/errors.ts'
import { backgroundTimeout } from '../../../core/signals.ts'
import { DEFAULT_LIMITS, type Limits } from '../definition/limits.ts'
import { RateMeter } from './rate-meter.ts'
import type { SharedPlaces } from './shared-places.ts'
import { overInFlight, overRate } from './throttle.ts'

/** The pause after a refusal that names none, or too short a one. */
const MIN_PAUSE_MS = 20
const MAX_PAUSE_MS = 60_000
const resolved = Promise.resolve()

/** A call's place among those in flight. The wire gives it back once, when the peer no longer counts the call. */
export interface Place {
  release(): void
}

/** What a queue needs of a call. */
interface Queued<Call extends Queued<Call>> {
  readonly isSettled: boolean
  readonly failsFast: boolean
  isWanted(): boolean
  onQueued(queue: SendQueue<Call>): void
  onUnsendable(error: PeerlineError): void
}

/** The sender's side of the limits of one protocol on one wire. Calls start in order, as the limits allow. */
export class SendQueue<Call extends Queued<Call>> implements Place {
  readonly #start: (call: Call, place: Place) => void
  readonly #shared: SharedPlaces | undefined
  readonly #meter = new RateMeter()
  #limits: Required<Limits>
  #knowsLimits = false
  #inFlight = 0
  /** The queue, as two stacks: calls are pushed on `#back`, and popped from `#front`. */
  #front: Call[] = []
  #back: Call[] = []
  #abandonedCount = 0
  #isScheduled = false
  #pause: { timer: ReturnType<typeof setTimeout>; reason: PeerlineError } | undefined

  /** Until {@link setLimits}, at most `guessedInFlight` calls run, and none fails fast. */
  constructor(guessedInFlight: number, start: (call: Call, place: Place) => void, shared?: SharedPlaces) {
    this.#limits = { ...DEFAULT_LIMITS, maxInFlight: guessedInFlight }
    this.#start = start
    this.#shared = shared
  }

  get isEmpty(): boolean {
    return this.#length === 0
  }

  add(call: Call): void {
    call.onQueued(this)
    if (this.#length === 0 && this.#tryEnter()) return this.#start(call, this)
    if (call.failsFast && this.#isOverLimits(this.#length)) return call.onUnsendable(this.#refusal())
    this.#back.push(call)
  }

  /** The next call starts in a microtask. A loop that is aborting many calls has reached them all by then. */
  release(): void {
    this.#inFlight--
    this.#shared?.give()
    if (this.#length === 0 || this.#isScheduled) return
    this.#isScheduled = true
    void resolved.then(this.startWaiting)
  }

  /** The peer refused the call for now. The queue pauses, and the call goes first afterwards. */
  putBack(call: Call, pauseMs: number, reason: PeerlineError): void {
    this.#pauseFor(Math.max(pauseMs, MIN_PAUSE_MS), reason)
    if (call.failsFast) return call.onUnsendable(reason)
    call.onQueued(this)
    this.#front.push(call)
  }

  setLimits(limits: Required<Limits>): void {
    if (!this.#knowsLimits) for (let count = 0; count < this.#inFlight; count++) this.#meter.take(limits)
    this.#limits = limits
    this.#knowsLimits = true
    this.#endPause()
    if (!this.#isOverLimits(0)) return
    const refused = this.#remove((call) => call.failsFast)
    for (const call of refused) call.onUnsendable(this.#refusal())
  }

  /** Empties the queue, for when its wire has ended. */
  takeWaiting(): Call[] {
    const calls = this.#remove(() => true)
    this.#endPause()
    return calls
  }

  /** Takes out a waiting call that goes elsewhere. It is quickest for the newest. */
  withdraw(call: Call): void {
    for (const stack of [this.#back, this.#front]) {
      const index = stack.lastIndexOf(call)
      if (index >= 0) return void stack.splice(index, 1)
    }
  }

  /** A call that was waiting has ended. Such calls are swept out in bulk, so that a stalled queue does not grow. */
  onAbandoned(): void {
    if (++this.#abandonedCount * 2 < this.#length) return
    this.#abandonedCount = 0
    this.#remove(() => false)
  }

  readonly startWaiting = (): void => {
    this.#isScheduled = false
    while (this.#length > 0) {
      if (this.#front.length === 0) this.#front = this.#back.splice(0).reverse()
      const call = this.#front.pop() as Call
      if (!call.isWanted()) continue
      if (!this.#tryEnter()) return void this.#front.push(call)
      this.#start(call, this)
    }
  }

  get #length(): number {
    return this.#front.length + this.#back.length
  }

  /** Whether the peer's own limits hold back a call that has `aheadCount` before it. */
  #isOverLimits(aheadCount: number): boolean {
    return this.#knowsLimits && (this.#pause !== undefined || this.#inFlight + aheadCount >= this.#limits.maxInFlight)
  }

  #tryEnter(): boolean {
    if (this.#pause !== undefined || this.#inFlight >= this.#limits.maxInFlight) return false
    if (this.#shared?.hasPlaceFor(this) === false) return false
    const waitMs = this.#meter.take(this.#limits)
    if (waitMs > 0) {
      this.#pauseFor(waitMs, overRate(waitMs, this.#limits))
      return false
    }
    this.#inFlight++
    this.#shared?.take()
    return true
  }

  /** Takes out, in order, the waiting calls that pass `test`. Calls that have ended are dropped. */
  #remove(test: (call: Call) => boolean): Call[] {
    const waiting = [...this.#front.reverse(), ...this.#back].filter(({ isSettled }) => !isSettled)
    this.#front = []
    this.#back = waiting.filter((call) => !test(call))
    return waiting.filter(test)
  }

  #pauseFor(durationMs: number, reason: PeerlineError): void {
    const timer = this.#pause?.timer ?? backgroundTimeout(() => this.#endPause(), Math.min(durationMs, MAX_PAUSE_MS))
    this.#pause = { timer, reason }
  }

  #endPause(): void {
    clearTimeout(this.#pause?.timer)
    this.#pause = undefined
    this.startWaiting()
  }

  #refusal(): PeerlineError {
    return this.#pause?.reason ?? overInFlight(Math.max(this.#inFlight, this.#limits.maxInFlight), this.#limits)
  }
}
