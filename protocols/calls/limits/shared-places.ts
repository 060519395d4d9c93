interface Waiter {
  startWaiting(): void
}

/** Places that the queues of several protocols share. Queues that find none free are served in turn. */
export class SharedPlaces {
  readonly #waiters = new Set<Waiter>()
  #count: number
  #takenCount = 0
  #serving: Waiter | undefined
  #isScheduled = false

  constructor(count: number) {
    this.#count = count
  }

  growTo(count: number): void {
    if (count <= this.#count) return
    this.#count = count
    this.#schedule()
  }

  /** If this gives `false`, the waiter is called when its turn has come. */
  hasPlaceFor(waiter: Waiter): boolean {
    if (this.#takenCount < this.#count && (this.#waiters.size === 0 || this.#serving === waiter)) return true
    this.#waiters.add(waiter)
    return false
  }

  take(): void {
    this.#takenCount++
  }

  give(): void {
    this.#takenCount--
    this.#schedule()
  }

  #schedule(): void {
    if (this.#waiters.size === 0 || this.#isScheduled) return
    this.#isScheduled = true
    void Promise.resolve().then(() => this.#serve())
  }

  #serve(): void {
    this.#isScheduled = false
    for (const waiter of this.#waiters) {
      if (this.#takenCount >= this.#count) break
      this.#waiters.delete(waiter)
      this.#serving = waiter
      waiter.startWaiting()
    }
    this.#serving = undefined
  }
}
