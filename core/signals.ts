import { PeerlineError } from './errors.ts'

/** The error for an aborted signal: its reason if that is already ours, else `aborted` with the reason as cause. */
export function abortError(signal: AbortSignal): PeerlineError {
  if (signal.reason instanceof PeerlineError) return signal.reason
  return new PeerlineError('aborted', 'the operation was aborted', { cause: signal.reason })
}

/** The listeners of each signal. They share one event listener, so that Node does not warn of a leak. */
const abortListeners = new WeakMap<AbortSignal, Set<() => void>>()

function runAbortListeners(this: AbortSignal): void {
  for (const listener of abortListeners.get(this) ?? []) listener()
}

/** Calls `listener` when `signal` aborts, until the returned function is called. Any number may wait on one signal. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const listeners = abortListeners.get(signal) ?? new Set()
  if (listeners.size === 0) {
    signal.addEventListener('abort', runAbortListeners)
    abortListeners.set(signal, listeners)
  }
  listeners.add(listener)
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', runAbortListeners)
  }
}

/** Settles as `work` does, or rejects as soon as `signal` aborts. The work itself goes on. */
export function untilAborted<Value>(work: Promise<Value>, signal: AbortSignal | undefined): Promise<Value> {
  if (signal === undefined) return work
  return new Promise((resolve, reject) => {
    const giveUp = (): void => reject(abortError(signal))
    if (signal.aborted) giveUp()
    work.then(resolve, reject).finally(onAbort(signal, giveUp))
  })
}

/**
 * Runs `work` with a signal that aborts after `timeoutMs` or with `parent`, and rejects at that moment. Unlike
 * `AbortSignal.timeout` and `AbortSignal.any` it leaves no timer or listener behind.
 */
export async function withTimeout<Value>(
  what: string,
  timeoutMs: number,
  parent: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<Value>,
): Promise<Value> {
  if (parent?.aborted) throw abortError(parent)
  const controller = new AbortController()
  const onTimeout = (): void => controller.abort(new PeerlineError('timeout', `${what} took over ${timeoutMs} ms`))
  const timer = setTimeout(onTimeout, timeoutMs)
  const stopListening = parent && onAbort(parent, () => controller.abort(abortError(parent)))
  try {
    return await untilAborted(work(controller.signal), controller.signal)
  } finally {
    clearTimeout(timer)
    stopListening?.()
  }
}

/** A `setTimeout` for housekeeping, which does not keep a Node process alive. */
export function backgroundTimeout(task: () => void, delayMs: number): ReturnType<typeof setTimeout> {
  const timer = setTimeout(task, delayMs)
  timer.unref?.()
  return timer
}

const onlineListeners = new Set<() => void>()

/** Tells the listeners of {@link onOnline} that the machine has a new IP, has lost one, or has woken from sleep. */
export function reportOnline(): void {
  for (const listener of [...onlineListeners]) listener()
}

/** Calls `listener` whenever the network has changed and is worth trying again, until the returned function is called. */
export function onOnline(listener: () => void): () => void {
  onlineListeners.add(listener)
  globalThis.addEventListener?.('online', listener)
  return () => {
    onlineListeners.delete(listener)
    globalThis.removeEventListener?.('online', listener)
  }
}
