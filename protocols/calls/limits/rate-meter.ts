import type { Limits } from '../definition/limits.ts'

/** A token bucket that starts full. The limits are given at each use, since they can change. */
export class RateMeter {
  #spent = 0
  #checkedAt = 0

  /** Takes a token and gives 0, or gives how long it is until there is one. */
  take({ perSecond, burst }: Required<Limits>): number {
    if (perSecond === Number.POSITIVE_INFINITY) return 0
    const now = performance.now()
    this.#spent = Math.min(burst, Math.max(0, this.#spent - ((now - this.#checkedAt) * perSecond) / 1000))
    this.#checkedAt = now
    const shortfall = this.#spent + 1 - burst
    if (shortfall > 0) return Math.ceil((shortfall * 1000) / perSecond)
    this.#spent++
    return 0
  }
}
