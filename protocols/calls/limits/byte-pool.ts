import { Counts } from './counts.ts'

/**
 * Shares a number of buffered bytes among peers. A peer may add to its holding only while that stays within what is
 * free. So one greedy peer stops at half the pool, two at a third each, and there is always room for a modest one.
 */
export class BytePool {
  readonly #capacityBytes: number
  readonly #held = new Counts()
  readonly #waiters = new Set<{ peer: string; wake: () => void }>()
  #usedBytes = 0

  constructor(capacityBytes: number) {
    this.#capacityBytes = capacityBytes
  }

  get usedBytes(): number {
    return this.#usedBytes
  }

  /**
   * Whether one call of `peer` may hold `bytes` in place of the `ownBytes` that it holds now. So the answer is the same
   * for a message that is claimed whole and for one that is claimed as it arrives. An idle pool takes any size.
   */
  fits(peer: string, bytes: number, ownBytes = 0): boolean {
    const otherBytes = this.#usedBytes - ownBytes
    if (otherBytes === 0) return true
    return this.#held.get(peer) - ownBytes + 2 * bytes <= this.#capacityBytes - otherBytes
  }

  /** Whether `peer` may start work of unknown size. One that holds nothing always may. */
  hasRoom(peer: string): boolean {
    return this.#held.get(peer) === 0 || this.fits(peer, 0)
  }

  /** Resolves when `peer` may have room again, or when `signal` aborts. */
  untilRoom(peer: string, signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.#waiters.delete(waiter)
        signal.removeEventListener('abort', wake)
        resolve()
      }
      const waiter = { peer, wake }
      this.#waiters.add(waiter)
      signal.addEventListener('abort', wake)
    })
  }

  take(peer: string, bytes: number): void {
    if (bytes === 0) return
    this.#held.add(peer, bytes)
    this.#usedBytes += bytes
  }

  give(peer: string, bytes: number): void {
    if (bytes === 0) return
    this.#held.add(peer, -bytes)
    this.#usedBytes -= bytes
    if (this.#waiters.size > 0) for (const waiter of this.#waiters) if (this.hasRoom(waiter.peer)) waiter.wake()
  }
}
