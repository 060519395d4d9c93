import { READ_REPORT_INTERVAL_MS } from '../../connection/streams/flow-control.ts'

/** How far a call's messages may run ahead of their reader. */
export const WINDOW_BYTES = 1024 * 1024
/** What each message costs beyond its size, so that empty ones are bounded too. */
const MESSAGE_OVERHEAD_BYTES = 256

export const costOf = (messageBytes: number): number => messageBytes + MESSAGE_OVERHEAD_BYTES

/** What the sender of many messages may still send. A message may start while the credit is above 0. */
export class SendCredit {
  #bytes: number
  #wake: (() => void) | undefined

  constructor(bytes = WINDOW_BYTES) {
    this.#bytes = bytes
  }

  /** Gives a promise only if the next message has to wait. */
  spend(messageBytes: number): Promise<void> | undefined {
    this.#bytes -= costOf(messageBytes)
    if (this.#bytes > 0) return undefined
    return new Promise((resolve) => {
      this.#wake = resolve
    })
  }

  grant(bytes: number): void {
    this.#bytes += bytes
    if (this.#bytes > 0) this.#wake?.()
  }

  /** The call has ended, so nothing waits any more. */
  close(): void {
    this.grant(Number.POSITIVE_INFINITY)
  }
}

/** The receiver's record of the credit that it has given. */
export class ReceiveCredit {
  #bytes = WINDOW_BYTES
  #ungrantedBytes = 0
  #grantedAtMs = performance.now()

  /** Gives `false` for a message that the peer had no credit for. */
  admit(messageBytes: number): boolean {
    if (this.#bytes <= 0) return false
    this.#bytes -= costOf(messageBytes)
    return true
  }

  /**
   * Gives the bytes to grant now that a message has been read, or 0. A fast reader grants in large steps. A slow one
   * grants after each message, which shows the sender that it has not stopped.
   */
  onTaken(messageBytes: number): number {
    const bytes = this.#ungrantedBytes + costOf(messageBytes)
    const nowMs = performance.now()
    const isDue = bytes >= WINDOW_BYTES / 2 || nowMs - this.#grantedAtMs >= READ_REPORT_INTERVAL_MS
    this.#ungrantedBytes = isDue ? 0 : bytes
    if (!isDue) return 0
    this.#bytes += bytes
    this.#grantedAtMs = nowMs
    return bytes
  }
}
