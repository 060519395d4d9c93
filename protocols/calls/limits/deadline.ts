const NEVER = Number.POSITIVE_INFINITY

/** A wait for a large message starts again if the wire has moved this much of it meanwhile. */
export const MIN_PROGRESS_BYTES = 4096

/** A moment that can be put off for every message at almost no cost: its timer is set again only when it fires early. */
export class Deadline {
  readonly #owner: { onDeadline(): void }
  #dueAtMs = NEVER
  /** The moment that the running timer was set for. */
  #timerAtMs = NEVER
  #timer: ReturnType<typeof setTimeout> | undefined

  constructor(owner: { onDeadline(): void }) {
    this.#owner = owner
  }

  get remainingMs(): number {
    return Math.max(0, Math.ceil(this.#dueAtMs - performance.now()))
  }

  get isWatched(): boolean {
    return this.#timer !== undefined
  }

  /** Moves the deadline, and leaves the timer to {@link watch}. Work that ends without a wait never pays for one. */
  moveTo(dueAtMs: number): void {
    this.#dueAtMs = dueAtMs
  }

  /** Moves the deadline to `durationMs` from now, which may be `Infinity`, and watches it. */
  restart(durationMs: number, nowMs = performance.now()): void {
    this.#dueAtMs = nowMs + durationMs
    this.watch(durationMs)
  }

  /** Makes sure that the owner is told when the deadline passes. */
  watch(remainingMs?: number): void {
    if (this.#dueAtMs >= this.#timerAtMs) return
    this.#stopTimer()
    this.#timerAtMs = this.#dueAtMs
    this.#timer = setTimeout(Deadline.#onTimer, remainingMs ?? this.remainingMs, this)
  }

  clear(): void {
    this.#dueAtMs = NEVER
    this.#stopTimer()
  }

  #stopTimer(): void {
    if (this.#timer !== undefined) clearTimeout(this.#timer)
    this.#timer = undefined
    this.#timerAtMs = NEVER
  }

  static #onTimer(deadline: Deadline): void {
    const wasPutOff = deadline.#dueAtMs > deadline.#timerAtMs
    deadline.#stopTimer()
    if (wasPutOff) deadline.watch()
    else deadline.#owner.onDeadline()
  }
}
