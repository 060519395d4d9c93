import { Counts } from './counts.ts'

const AHEAD_SHARE = 3 / 4

/**
 * Shares a number of buffered bytes among peers. A peer may add to its holding only while that stays within what is
 * free. So one greedy peer stops at half the pool, two at a third each, and there is always room for a modest one.
 *
 * Bytes that are held **ahead** only make a transfer faster, as credit for messages still to come does. They may stay
 * for long, so they get only a part of the pool, and a pool that has nothing else counts as idle.
 *
 * The calls that hold the pool may themselves wait for a message that does not fit. So one reader at a time may
 * **borrow** the room for one message, beside the pool.
 */
export class BytePool {
  readonly #capacityBytes: number
  readonly #held = new Counts()
  readonly #waiters = new Set<() => void>()
  #usedBytes = 0
  #aheadBytes = 0
  #borrower: object | undefined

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
    if (otherBytes === this.#aheadBytes) return true
    return this.#held.get(peer) - ownBytes + 2 * bytes <= this.#capacityBytes - otherBytes
  }

  /** Whether `peer` may start work of unknown size. One that holds nothing always may. */
  hasRoom(peer: string): boolean {
    return this.#held.get(peer) === 0 || this.fits(peer, 0)
  }

  /** How much more `peer` may hold ahead. */
  spareBytes(peer: string): number {
    return Math.max(0, Math.floor((this.#capacityBytes * AHEAD_SHARE - this.#usedBytes - this.#held.get(peer)) / 2))
  }

  /** Only for a reader that is waiting for the message, and so will soon {@link repay}. */
  borrow(reader: object): boolean {
    this.#borrower ??= reader
    return this.#borrower === reader
  }

  repay(reader: object): void {
    if (this.#borrower !== reader) return
    this.#borrower = undefined
    this.wake()
  }

  /** Has all who wait look again. */
  wake(): void {
    if (this.#waiters.size > 0) for (const waiter of [...this.#waiters]) waiter()
  }

  /** Calls `waiter` each time that bytes are given back, until the returned function is called. */
  watch(waiter: () => void): () => void {
    this.#waiters.add(waiter)
    return () => void this.#waiters.delete(waiter)
  }

  /** Resolves when `isReady` holds after bytes have been given back, or when `signal` aborts. */
  until(isReady: () => boolean, signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        stopWatching()
        signal.removeEventListener('abort', wake)
        resolve()
      }
      const stopWatching = this.watch(() => isReady() && wake())
      signal.addEventListener('abort', wake)
    })
  }

  /** Takes bytes, or with a negative `change` gives them back. */
  hold(peer: string, change: number): void {
    if (change === 0) return
    this.#held.add(peer, change)
    this.#usedBytes += change
    if (change < 0) this.wake()
  }

  holdAhead(peer: string, change: number): void {
    this.#aheadBytes += change
    this.hold(peer, change)
  }
}
