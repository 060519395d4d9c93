import { setTimeout as sleep } from 'node:timers/promises'

export const MINUTE_MS = 60_000
export const HOUR_MS = 60 * MINUTE_MS
export const DAY_MS = 24 * HOUR_MS

const MAX_POLL_DOUBLINGS = 4

export const isoTime = (epochMs: number): string => new Date(epochMs).toISOString()

export interface Polling {
  intervalMs: number
  timeoutMs: number
  signal: AbortSignal
}

/** Looks with growing pauses until `look` is done or the time is up, and gives the last thing it saw. */
export async function poll<T extends { done: boolean; retryAfterMs?: number }>(
  look: () => Promise<T>,
  { intervalMs, timeoutMs, signal }: Polling,
): Promise<T> {
  const deadline = performance.now() + timeoutMs
  for (let round = 0; ; round++) {
    const seen = await look()
    const leftMs = deadline - performance.now()
    if (seen.done || leftMs <= (seen.retryAfterMs ?? 0)) return seen
    const pauseMs = seen.retryAfterMs ?? intervalMs * 2 ** Math.min(round, MAX_POLL_DOUBLINGS)
    await sleep(Math.min(Math.max(pauseMs, intervalMs), leftMs), undefined, { signal })
  }
}

/**
 * Calls back at a time on the wall clock, and gives the function that cancels. It looks at the clock every minute,
 * because a timer overflows after 24 days and stands still while the machine is suspended.
 */
export function atTime(epochMs: number, callback: () => void): () => void {
  let timer: NodeJS.Timeout
  const arm = () => {
    const pauseMs = Math.max(0, Math.min(epochMs - Date.now(), MINUTE_MS))
    timer = setTimeout(() => (Date.now() >= epochMs ? callback() : arm()), pauseMs)
  }
  arm()
  return () => clearTimeout(timer)
}
