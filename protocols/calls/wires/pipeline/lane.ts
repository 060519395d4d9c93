import type { Frame } from './frames.ts'

/** A message, or a frame that must stay behind its call's messages. */
export interface Job {
  frame: Frame
  body: Uint8Array
  metadata: Uint8Array | undefined
  sentBytes: number
  /** Absent where the sender does not wait, since `body` is a copy. */
  done: (() => void) | undefined
}

/** What one call waits to write, in order. */
export class Lane {
  readonly jobs: Job[] = []
  /** With the headers. */
  queuedBytes = 0
  #emptied: PromiseWithResolvers<void> | undefined

  untilEmpty(): Promise<void> {
    this.#emptied ??= Promise.withResolvers()
    return this.#emptied.promise
  }

  /** Releases whoever waits, whether or not everything was written. */
  end(): void {
    for (const job of this.jobs) job.done?.()
    this.#emptied?.resolve()
  }
}
