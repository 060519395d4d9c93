import { PeerlineError } from './errors.ts'

/** The error for an aborted signal: its reason if that is already ours, else `aborted` with the reason as cause. */
export function abortError(signal: AbortSignal): PeerlineError {
  if (signal.reason instanceof PeerlineError) return signal.reason
  return new PeerlineError('aborted', 'the operation was aborted', { cause: signal.reason })
}

/** Settles as `work` does, or rejects as soon as `signal` aborts. The work itself goes on. */
export function untilAborted<Value>(work: Promise<Value>, signal: AbortSignal | undefined): Promise<Value> {
  if (signal === undefined) return work
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(abortError(signal))
    if (signal.aborted) onAbort()
    signal.addEventListener('abort', onAbort, { once: true })
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', onAbort))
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
  const onAbort = (): void => controller.abort(abortError(parent as AbortSignal))
  const onTimeout = (): void => controller.abort(new PeerlineError('timeout', `${what} took over ${timeoutMs} ms`))
  const timer = setTimeout(onTimeout, timeoutMs)
  parent?.addEventListener('abort', onAbort)
  try {
    return await untilAborted(work(controller.signal), controller.signal)
  } finally {
    clearTimeout(timer)
    parent?.removeEventListener('abort', onAbort)
  }
}

/** A `setTimeout` for housekeeping, which does not keep a Node process alive. */
export function backgroundTimeout(task: () => void, delayMs: number): ReturnType<typeof setTimeout> {
  const timer = setTimeout(task, delayMs)
  timer.unref?.()
  return timer
}
