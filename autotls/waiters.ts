import { PeerlineError } from '../core/errors.ts'
import { untilAborted } from '../transports/resolve.ts'

/** Callers who wait for the next outcome of something that happens again and again. */
export class Waiters<T> {
  readonly #waiting = new Set<PromiseWithResolvers<T>>()

  async wait(signal?: AbortSignal): Promise<T> {
    const waiter = Promise.withResolvers<T>()
    try {
      return await untilAborted(() => {
        this.#waiting.add(waiter)
        return waiter.promise
      }, signal)
    } catch (error) {
      if (!signal?.aborted) throw error
      throw new PeerlineError('aborted', 'the wait for a certificate was aborted', { cause: signal.reason })
    } finally {
      this.#waiting.delete(waiter)
    }
  }

  resolve(value: T): void {
    for (const { resolve } of this.#waiting) resolve(value)
  }

  reject(error: PeerlineError): void {
    for (const { reject } of this.#waiting) reject(error)
  }
}
