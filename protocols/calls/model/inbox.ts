import type { PeerlineError } from '../../../core/errors.ts'

/** The messages of one call that have arrived and are not yet read. The wire keeps it short, by credit. */
export class Inbox {
  /** A queue as two stacks: messages are pushed on `#back`, and popped from `#front`. */
  #front: Uint8Array[] = []
  #back: Uint8Array[] = []
  #ending: { error: PeerlineError | undefined } | undefined
  #wake: (() => void) | undefined

  /** Whether the reader is waiting for a message. */
  get isAwaited(): boolean {
    return this.#wake !== undefined
  }

  get isEmpty(): boolean {
    return this.#front.length + this.#back.length === 0
  }

  push(message: Uint8Array): void {
    if (this.#ending !== undefined) return
    this.#back.push(message)
    this.#notify()
  }

  /** No more will come. The reader gets what is queued, and then `error` if there is one. The first ending counts. */
  end(error?: PeerlineError): void {
    this.#ending ??= { error }
    this.#notify()
  }

  /** Drops what is queued, so that the reader gets `error` next, or else the end. */
  abort(error?: PeerlineError): void {
    this.#front = []
    this.#back = []
    this.#ending = { error }
    this.#notify()
  }

  /** Gives a promise only if there is neither a message nor an ending to take. */
  untilReady(): Promise<void> | undefined {
    if (this.#ending !== undefined || !this.isEmpty) return undefined
    return new Promise((resolve) => {
      this.#wake = resolve
    })
  }

  /** The next message, or `undefined` at the end. Wait for {@link untilReady} first. */
  take(): Uint8Array | undefined {
    if (this.#front.length === 0) this.#front = this.#back.splice(0).reverse()
    const message = this.#front.pop()
    if (message === undefined && this.#ending?.error) throw this.#ending.error
    return message
  }

  #notify(): void {
    this.#wake?.()
    this.#wake = undefined
  }
}
