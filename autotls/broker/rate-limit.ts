import { parseIp, unmapped } from '../../core/address/ip.ts'

const MAX_SOURCES = 50_000
const IP6_NETWORK_BYTES = 8

/** Counts events for each IPv4 address or IPv6 /64, in fixed windows and bounded memory. */
export class RateLimit {
  readonly #limit: number
  readonly #windowMs: number
  readonly #counts = new Map<string, number>()
  #windowEnd = 0

  constructor(limit: number, windowMs: number) {
    this.#limit = limit
    this.#windowMs = windowMs
  }

  /** Counts one event. Gives 0 if it is within the limit, or else the milliseconds until the next may be. */
  take(ip: string): number {
    const now = performance.now()
    if (now >= this.#windowEnd) {
      this.#counts.clear()
      this.#windowEnd = now + this.#windowMs
    }
    const network = unmapped(parseIp(ip) ?? new Uint8Array())
      .subarray(0, IP6_NETWORK_BYTES)
      .join()
    // When the table is full, all newcomers share one count.
    const source = this.#counts.has(network) || this.#counts.size < MAX_SOURCES ? network : ''
    const count = (this.#counts.get(source) ?? 0) + 1
    this.#counts.set(source, count)
    return count > this.#limit ? this.#windowEnd - now : 0
  }
}
