import { onOnline } from '../../../core/signals.ts'

const MIN_DELAY_MS = 250
const MAX_DELAY_MS = 10_000
/** The pause is this part of the time that the trouble has lasted, so an outage is made no more than that longer. */
const DELAY_SHARE = 0.1
/** A run that ends sooner is part of the trouble, so that a peer that hangs up at once is not hammered. */
const STEADY_MS = 2000

/**
 * Runs `hold` again and again until `signal` aborts: at once after a steady run or a change of the network, and then
 * with a pause that grows. It never gives up, as libp2p's own reconnects do after half a minute, and never rejects.
 */
export async function retryForever(
  signal: AbortSignal,
  hold: () => Promise<void>,
  onFailure?: (error: unknown) => void,
): Promise<void> {
  const alarm = new Alarm(signal)
  let troubleBeganAt = performance.now()
  const startAfresh = (): void => {
    troubleBeganAt = performance.now()
    alarm.ring()
  }
  const stopWatchingNetwork = onOnline(startAfresh)
  while (!signal.aborted) {
    const startedAt = performance.now()
    try {
      await hold()
      if (performance.now() - startedAt > STEADY_MS) startAfresh()
    } catch (error) {
      if (!signal.aborted) onFailure?.(error)
    }
    const delayMs = Math.min(Math.max((performance.now() - troubleBeganAt) * DELAY_SHARE, MIN_DELAY_MS), MAX_DELAY_MS)
    await alarm.wait(delayMs * (0.5 + Math.random() / 2))
  }
  stopWatchingNetwork()
}

/** Waits for `delayMs`, or less if `signal` aborts. */
export function pause(delayMs: number, signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve()
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer)
      signal.removeEventListener('abort', end)
      resolve()
    }
    const timer = setTimeout(end, delayMs)
    signal.addEventListener('abort', end)
  })
}

/** Waits until `isOver`, which is asked now and at each event of that name, or until `signal` aborts. */
export function until(source: EventTarget, name: string, signal: AbortSignal, isOver: () => boolean): Promise<void> {
  return new Promise((resolve) => {
    const check = (): void => {
      if (!signal.aborted && !isOver()) return
      source.removeEventListener(name, check)
      signal.removeEventListener('abort', check)
      resolve()
    }
    source.addEventListener(name, check)
    signal.addEventListener('abort', check)
    check()
  })
}

/** A pause that news can cut short. News that comes between two pauses cuts the next one short. */
export class Alarm {
  #news = new AbortController()
  readonly #signal: AbortSignal

  constructor(signal: AbortSignal) {
    this.#signal = signal
    signal.addEventListener('abort', () => this.ring())
  }

  ring(): void {
    this.#news.abort()
  }

  async wait(delayMs: number): Promise<void> {
    await pause(delayMs, this.#news.signal)
    if (!this.#signal.aborted) this.#news = new AbortController()
  }
}
