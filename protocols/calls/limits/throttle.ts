import { PeerlineError } from '../../../core/errors.ts'
import { RecentMap } from '../../../core/recent-map.ts'
import { completeLimits, type Limits } from '../definition/limits.ts'
import { Counts } from './counts.ts'
import { RateMeter } from './rate-meter.ts'

/** Rates are remembered by peer, not by connection, so that reconnecting does not reset them. */
const MAX_METERED_PEERS = 8192

/** The responder's side of the limits of one protocol. */
export class Throttle {
  #limits: Required<Limits>
  readonly #overrides = new Map<string, Limits>()
  readonly #inFlight = new Counts()
  readonly #meters = new RecentMap<string, RateMeter>(MAX_METERED_PEERS)

  constructor(limits: Limits) {
    this.#limits = completeLimits(limits)
  }

  limitsFor(peer: string): Required<Limits> {
    const override = this.#overrides.size === 0 ? undefined : this.#overrides.get(peer)
    return override ? completeLimits(override, this.#limits) : this.#limits
  }

  setLimits(limits: Limits): void {
    this.#limits = completeLimits(limits)
  }

  setPeerLimits(peer: string, limits: Limits | undefined): void {
    if (limits === undefined) return void this.#overrides.delete(peer)
    completeLimits(limits)
    this.#overrides.set(peer, { ...limits })
  }

  /** Takes a place for one request, to be given back with {@link leave}, or gives the refusal. */
  enter(peer: string): PeerlineError | undefined {
    const limits = this.limitsFor(peer)
    const inFlight = this.#inFlight.get(peer)
    if (inFlight >= limits.maxInFlight) return overInFlight(inFlight, limits)
    if (limits.perSecond !== Number.POSITIVE_INFINITY) {
      const meter = this.#meters.get(peer) ?? new RateMeter()
      this.#meters.set(peer, meter)
      const retryAfterMs = meter.take(limits)
      if (retryAfterMs > 0) return overRate(retryAfterMs, limits)
    }
    this.#inFlight.add(peer, 1)
    return undefined
  }

  leave(peer: string): void {
    this.#inFlight.add(peer, -1)
  }
}

export function overInFlight(inFlight: number, { maxInFlight }: Required<Limits>): PeerlineError {
  return new PeerlineError(
    'throttled',
    `${inFlight + 1} requests would be in flight, and maxInFlight is ${maxInFlight}`,
  )
}

export function overRate(retryAfterMs: number, { perSecond }: Required<Limits>): PeerlineError {
  const message = `perSecond is ${perSecond}, and the next request may start in ${retryAfterMs} ms`
  return new PeerlineError('throttled', message, { data: { retryAfterMs } })
}
