export const HISTORY_MS = 10 * 60_000
const SAMPLE_MS = 5000

/** Totals since the start, or in a {@link Sample} their growth for each second. */
export interface Activity {
  calls: number
  failures: number
  sentBytes: number
  receivedBytes: number
}

/** The rates between two moments, which are given as their age. */
export interface Sample {
  fromAgeMs: number
  toAgeMs: number
  perSecond: Activity
}

/** Reads a daemon's totals every five seconds, and keeps those of the last ten minutes. */
export class History {
  readonly #readings: { at: number; totals: Activity }[] = []
  readonly #timer: NodeJS.Timeout

  constructor(readTotals: () => Activity) {
    const read = (): void => {
      this.#readings.push({ at: performance.now(), totals: readTotals() })
      if (this.#readings.length > HISTORY_MS / SAMPLE_MS + 1) this.#readings.shift()
    }
    read()
    this.#timer = setInterval(read, SAMPLE_MS).unref()
  }

  /** The oldest first. Ages count from the latest reading. */
  samples(): Sample[] {
    const latestAt = this.#readings.at(-1)?.at ?? 0
    return this.#readings.flatMap((to, index) => {
      const from = this.#readings[index - 1]
      if (from === undefined || latestAt - to.at >= HISTORY_MS) return []
      const rate = (name: keyof Activity): number => ((to.totals[name] - from.totals[name]) / (to.at - from.at)) * 1000
      const perSecond = {
        calls: rate('calls'),
        failures: rate('failures'),
        sentBytes: rate('sentBytes'),
        receivedBytes: rate('receivedBytes'),
      }
      return { fromAgeMs: Math.min(HISTORY_MS, latestAt - from.at), toAgeMs: latestAt - to.at, perSecond }
    })
  }

  stop(): void {
    clearInterval(this.#timer)
  }
}
