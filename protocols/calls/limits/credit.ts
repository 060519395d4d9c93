import { backgroundTimeout } from '../../../core/signals.ts'

/** How far a call's messages may run ahead of a reader that has not yet shown itself to be fast. */
export const FIRST_WINDOW_BYTES = 128 * 1024
/** What each message costs beyond its size, so that empty ones are bounded too. */
const MESSAGE_OVERHEAD_BYTES = 256
const SPARE_AFTER_MS = 1000

export const costOf = (messageBytes: number): number => messageBytes + MESSAGE_OVERHEAD_BYTES

/** What a sender tells a receiver that sizes its window by need. */
export interface CreditReports {
  /** The next message has this size, and the credit does not cover it. */
  onBlocked(messageBytes: number): void
  /** The sender has been quiet, and gives this much credit back. */
  onSpare(bytes: number): void
}

/**
 * What the sender of many messages may still send. With `reports`, the credit must cover a whole message. Without, a
 * message may start while the credit is above 0.
 */
export class SendCredit {
  isClosed = false
  readonly #reports: CreditReports | undefined
  #bytes: number
  #waiting: { costBytes: number; wake: () => void } | undefined
  #spareTimer: ReturnType<typeof setTimeout> | undefined
  #hasSpentLately = false

  constructor(bytes: number, reports?: CreditReports) {
    this.#bytes = bytes
    this.#reports = reports
  }

  /** Gives a promise only if the message has to wait. That resolves when the credit is closed, too. */
  spend(messageBytes: number): Promise<void> | undefined {
    const costBytes = costOf(messageBytes)
    if (this.isClosed || this.#take(costBytes)) return undefined
    this.#reports?.onBlocked(messageBytes)
    return new Promise((wake) => {
      this.#waiting = { costBytes, wake }
    })
  }

  grant(bytes: number): void {
    this.#bytes += bytes
    if (this.#waiting !== undefined && this.#take(this.#waiting.costBytes)) this.#wake()
    this.#watchForSpare()
  }

  /** No more messages may go, so nothing waits any more. */
  close(): void {
    this.isClosed = true
    clearTimeout(this.#spareTimer)
    this.#wake()
  }

  #take(costBytes: number): boolean {
    if (this.#bytes < (this.#reports ? costBytes : 1)) return false
    this.#bytes -= costBytes
    this.#hasSpentLately = true
    return true
  }

  #wake(): void {
    this.#waiting?.wake()
    this.#waiting = undefined
  }

  /** A large window that nobody uses would keep the receiver's budget from the calls that need it. */
  #watchForSpare(): void {
    if (this.#reports === undefined || this.isClosed || this.#bytes <= 2 * FIRST_WINDOW_BYTES) return
    this.#spareTimer ??= backgroundTimeout(() => {
      this.#spareTimer = undefined
      if (!this.#hasSpentLately && this.#waiting === undefined && this.#bytes > FIRST_WINDOW_BYTES) {
        this.#reports?.onSpare(this.#bytes - FIRST_WINDOW_BYTES)
        this.#bytes = FIRST_WINDOW_BYTES
      }
      this.#hasSpentLately = false
      this.#watchForSpare()
    }, SPARE_AFTER_MS)
  }
}
