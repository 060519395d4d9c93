import { backgroundTimeout } from '../../../core/signals.ts'
import type { BatchingLink } from './batching-link.ts'
import type { Flight } from './flight.ts'
import { FLAG_ACK, FLAG_SYN, type Frame, HEADER_BYTES, TYPE_PING } from './frames.ts'

const MAX_UNANSWERED = 1024
const RETRY_MS = 1000

/** Sends a connection's pings, and reads their pongs in place of yamux, which allows only one ping at a time. */
export class Pings {
  /** Whether the peer has answered no ping in its first second, so that nothing can be measured. */
  areIgnored = false
  /** Called when {@link areIgnored} is set. */
  onIgnored: (() => void) | undefined
  readonly #link: BatchingLink
  readonly #flight: Flight
  #waiters: { sentBytes: number; resolve: () => void }[] = []
  #retryTimer: ReturnType<typeof setTimeout> | undefined
  #isClosed = false

  constructor(link: BatchingLink, flight: Flight) {
    this.#link = link
    this.#flight = flight
  }

  send(): void {
    if (this.#flight.pingCount < MAX_UNANSWERED) this.#send()
  }

  /** Resolves when the peer has read all that was sent so far, or the connection has ended. */
  roundTrip(): Promise<void> {
    if (this.#isClosed) return Promise.resolve()
    this.send()
    return new Promise((resolve) => this.#waiters.push({ sentBytes: this.#flight.markedBytes, resolve }))
  }

  /** Gives `false` for a frame that is yamux's to handle. */
  onFrame({ header: { type, flag, streamID, length } }: Frame): boolean {
    if (type !== TYPE_PING || streamID !== 0) return false
    if (flag === FLAG_SYN) {
      this.#flight.onPing(performance.now(), length)
      this.#link.sendHeader(TYPE_PING, FLAG_ACK, 0, length)
    } else if (flag === FLAG_ACK) {
      this.#flight.onPong(performance.now(), length)
      this.areIgnored = false
      const { ackedBytes } = this.#flight
      while (this.#waiters[0] !== undefined && this.#waiters[0].sentBytes <= ackedBytes)
        this.#waiters.shift()?.resolve()
    }
    return flag === FLAG_SYN || flag === FLAG_ACK
  }

  close(): void {
    this.#isClosed = true
    clearTimeout(this.#retryTimer)
    for (const { resolve } of this.#waiters.splice(0)) resolve()
  }

  #send(): void {
    if (this.#isClosed) return
    const value = this.#flight.mark(performance.now(), this.#link.sentBytes + HEADER_BYTES)
    this.#link.sendHeader(TYPE_PING, FLAG_SYN, 0, value)
    if (this.#retryTimer === undefined) this.#retryAfter(RETRY_MS)
  }

  /** The pongs to the last pings may have been dropped. The waits double, so a peer that is slow gets few more. */
  #retryAfter(waitMs: number): void {
    const { ackedBytes } = this.#flight
    this.#retryTimer = backgroundTimeout(() => {
      const { owedSinceMs, ackedBytes: nowAckedBytes } = this.#flight
      if (owedSinceMs === undefined) this.#retryTimer = undefined
      else if (nowAckedBytes > ackedBytes) this.#retryAfter(RETRY_MS)
      else {
        this.#send()
        this.#retryAfter(Math.min(2 * waitMs, 2 ** 30))
        this.areIgnored = ackedBytes === 0
        if (this.areIgnored) this.onIgnored?.()
      }
    }, waitMs)
  }
}
