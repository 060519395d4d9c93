import { onOnline } from '../../../core/signals.ts'

const FIRST_DELAY_MS = 250
const MAX_DELAY_MS = 10_000

/**
 * Runs `hold` again and again until `signal` aborts, with a pause that grows while the runs are short. It never gives
 * up, as libp2p's own reconnects do after half a minute, and never rejects.
 */
export async function retryForever(
  signal: AbortSignal,
  hold: () => Promise<void>,
  onFailure?: (error: unknown) => void,
): Promise<void> {
  const alarm = new Alarm(signal)
  const stopWatchingNetwork = onOnline(() => alarm.ring())
  for (let delayMs = FIRST_DELAY_MS; !signal.aborted; delayMs = Math.min(delayMs * 2, MAX_DELAY_MS)) {
    const startedAt = performance.now()
    try {
      await hold()
      if (performance.now() - startedAt > MAX_DELAY_MS) delayMs = FIRST_DELAY_MS
    } catch (error) {
      if (!signal.aborted) onFailure?.(error)
    }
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
