import type { ProtocolStats, Status } from '../../model/schemas.ts'

/** In each direction. Further protocols are counted together as `other`. */
const MAX_PROTOCOLS = 64
/** Latencies are counted in buckets that each end 9% above the last, from 10 µs to about 3 hours. */
const FIRST_BUCKET_MS = 0.01
const BUCKETS_PER_DOUBLING = 8
const BUCKET_COUNT = 240

type Direction = ProtocolStats['direction']

interface Counts {
  answered: number
  failed: number
  latencies: Float64Array
}

/** Counts the requests that have ended since the start, in bounded memory. */
export class RequestStats {
  readonly totals: Status['requests'] = { inbound: { answered: 0, failed: 0 }, outbound: { answered: 0, failed: 0 } }
  readonly #byProtocol = { inbound: new Map<string, Counts>(), outbound: new Map<string, Counts>() }

  /** The name under which a protocol is counted. */
  labelOf(direction: Direction, protocol: string): string {
    const known = this.#byProtocol[direction]
    return known.size < MAX_PROTOCOLS || known.has(protocol) ? protocol : 'other'
  }

  record(direction: Direction, protocol: string, elapsedMs: number, hasFailed: boolean): void {
    const label = this.labelOf(direction, protocol)
    let counts = this.#byProtocol[direction].get(label)
    if (counts === undefined) {
      counts = { answered: 0, failed: 0, latencies: new Float64Array(BUCKET_COUNT) }
      this.#byProtocol[direction].set(label, counts)
    }
    const outcome = hasFailed ? 'failed' : 'answered'
    counts[outcome]++
    this.totals[direction][outcome]++
    if (hasFailed) return
    const exact = Math.round(Math.log2(elapsedMs / FIRST_BUCKET_MS) * BUCKETS_PER_DOUBLING)
    const bucket = Math.min(BUCKET_COUNT - 1, Math.max(0, exact))
    counts.latencies[bucket] = (counts.latencies[bucket] ?? 0) + 1
  }

  /** The busiest first. */
  list(): ProtocolStats[] {
    const all = (['inbound', 'outbound'] as const).flatMap((direction) =>
      [...this.#byProtocol[direction]].map(([protocol, counts]) => ({
        ...{ protocol, direction, answered: counts.answered, failed: counts.failed },
        ...{ medianMs: percentileMs(counts, 0.5), p99Ms: percentileMs(counts, 0.99) },
      })),
    )
    return all.sort((a, b) => b.answered + b.failed - a.answered - a.failed)
  }
}

function percentileMs({ answered, latencies }: Counts, share: number): number | undefined {
  if (answered === 0) return undefined
  let seen = 0
  const bucket = latencies.findIndex((count) => {
    seen += count
    return seen >= answered * share
  })
  return Number((FIRST_BUCKET_MS * 2 ** (bucket / BUCKETS_PER_DOUBLING)).toPrecision(2))
}
