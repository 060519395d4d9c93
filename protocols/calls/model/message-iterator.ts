/** Stands for the end of many messages, where the next one would be. */
export const END = Symbol('end')

/** Where an iterator's messages come from. */
export interface Messages {
  /** Gives the next message, or {@link END}. One read runs at a time. */
  read(): Promise<unknown>
  /** The reader has left before the end. A read may still be waiting. */
  leave(): Promise<void> | void
}

type Result = IteratorResult<unknown, void>

/**
 * The loop over a call's messages, for a caller and for a handler. A generator's `return()` waits behind its `next()`,
 * so it could not end a quiet call. Here `return()` acts at once, and ends every `next()` that waits.
 */
export class MessageIterator implements AsyncGenerator<unknown, void, undefined> {
  /** Whether it has been read or left. */
  isUsed = false
  readonly #messages: Messages
  readonly #waiting: PromiseWithResolvers<Result>[] = []
  #isOver = false

  constructor(messages: Messages) {
    this.#messages = messages
  }

  next(): Promise<Result> {
    this.isUsed = true
    const result = Promise.withResolvers<Result>()
    if (this.#isOver) result.resolve({ done: true, value: undefined })
    else if (this.#waiting.push(result) === 1) this.#read()
    return result.promise
  }

  async return(value: void | PromiseLike<void>): Promise<Result> {
    this.isUsed = true
    if (!this.#isOver) {
      this.#end()
      await this.#messages.leave()
    }
    return { done: true, value: await value }
  }

  async throw(error: unknown): Promise<never> {
    await this.return()
    throw error
  }

  [Symbol.asyncIterator](): this {
    return this
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return()
  }

  #read(): void {
    this.#messages.read().then(this.#onMessage, this.#onError)
  }

  readonly #onMessage = (value: unknown): void => {
    if (value === END) return this.#end()
    this.#waiting.shift()?.resolve({ done: false, value })
    if (this.#waiting.length > 0) this.#read()
  }

  readonly #onError = (error: unknown): void => {
    this.#waiting.shift()?.reject(error)
    this.#end()
  }

  #end(): void {
    this.#isOver = true
    for (const { resolve } of this.#waiting.splice(0)) resolve({ done: true, value: undefined })
  }
}
