const MIN_SWEEP_SIZE = 16

/** A number for each peer. Zeros are swept out in bulk, since most are back above zero with the next call. */
export class Counts {
  readonly #byKey = new Map<string, { count: number }>()
  #sweepAtSize = MIN_SWEEP_SIZE

  get(key: string): number {
    return this.#byKey.get(key)?.count ?? 0
  }

  add(key: string, change: number): void {
    const entry = this.#byKey.get(key)
    if (entry !== undefined) {
      entry.count += change
      return
    }
    if (this.#byKey.size >= this.#sweepAtSize) {
      for (const [other, { count }] of this.#byKey) if (count === 0) this.#byKey.delete(other)
      this.#sweepAtSize = Math.max(MIN_SWEEP_SIZE, 2 * this.#byKey.size)
    }
    this.#byKey.set(key, { count: change })
  }
}
