import { untilAborted } from '../../../../core/signals.ts'

/** Lets a number of jobs run at once, and the others wait in order. Each waiter's signal bounds its wait. */
export class Semaphore {
  #free: number
  readonly #waiting = new Set<() => void>()

  constructor(count: number) {
    this.#free = count
  }

  async run<Result>(signal: AbortSignal, job: () => Promise<Result>): Promise<Result> {
    await this.#take(signal)
    try {
      signal.throwIfAborted()
      return await job()
    } finally {
      this.#give()
    }
  }

  async #take(signal: AbortSignal): Promise<void> {
    if (this.#free > 0) return void this.#free--
    const { promise, resolve } = Promise.withResolvers<void>()
    this.#waiting.add(resolve)
    await untilAborted(promise, signal).catch((error) => {
      if (!this.#waiting.delete(resolve)) this.#give()
      throw error
    })
  }

  #give(): void {
    const [next] = this.#waiting
    if (next === undefined) return void this.#free++
    this.#waiting.delete(next)
    next()
  }
}
