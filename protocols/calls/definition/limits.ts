import { invalidArgument, wholeNumber } from '../../../core/checks.ts'

/** What one peer may ask of one protocol. */
export interface Limits {
  /** Requests being received, run or answered at once. Default 100; 0 admits none. */
  maxInFlight?: number
  /** Requests started each second, on average. Default: no limit. */
  perSecond?: number
  /** Requests that may start together after a pause. Default: one second's worth. */
  burst?: number
}

export const DEFAULT_LIMITS: Required<Limits> = { maxInFlight: 100, perSecond: Number.POSITIVE_INFINITY, burst: 1 }
export const MAX_IN_FLIGHT = 10_000

/** Checks `limits`, and fills their gaps from `base`. */
export function completeLimits(limits: Limits, base = DEFAULT_LIMITS): Required<Limits> {
  const { maxInFlight = base.maxInFlight, perSecond = base.perSecond } = limits
  if (typeof perSecond !== 'number' || !(perSecond > 0)) throw invalidArgument('perSecond', 'above 0', perSecond)
  const hasOwnRate = limits.perSecond !== undefined && Number.isFinite(perSecond)
  return {
    maxInFlight: wholeNumber('maxInFlight', maxInFlight, 0, MAX_IN_FLIGHT),
    perSecond,
    burst: wholeNumber('burst', limits.burst ?? (hasOwnRate ? Math.ceil(perSecond) : base.burst)),
  }
}
