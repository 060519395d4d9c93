import type { PeerlineError } from '../../../core/errors.ts'

/** The least time between two writes, so that a burst of changes costs few. */
const WRITE_GAP_MS = 500

/** Rewrites a file after its content has changed: at once the first time, and then at intervals while changes last. */
export class BackgroundSaver {
  readonly #write: () => Promise<void>
  readonly #onFailure: (error: PeerlineError) => void
  #isSaved = true
  #isClosed = false
  #hasChangedInGap = false
  #gapTimer: NodeJS.Timeout | undefined
  #lastWrite = Promise.resolve()

  /** After a failure the old file is intact, and the next change or the close writes again. */
  constructor(write: () => Promise<void>, onFailure: (error: PeerlineError) => void) {
    this.#write = write
    this.#onFailure = onFailure
  }

  noteChange(): void {
    if (this.#isClosed) return
    this.#isSaved = false
    this.#hasChangedInGap = this.#gapTimer !== undefined
    if (this.#hasChangedInGap) return
    this.#gapTimer = setTimeout(() => {
      this.#gapTimer = undefined
      if (this.#hasChangedInGap) this.noteChange()
    }, WRITE_GAP_MS)
    void this.#save()
  }

  /** Writes what is not yet saved. Nothing is written afterwards, when the home's lock may be gone. */
  close(): Promise<void> {
    this.#isClosed = true
    clearTimeout(this.#gapTimer)
    return this.#save()
  }

  #save(): Promise<void> {
    this.#lastWrite = this.#lastWrite.then(async () => {
      if (this.#isSaved) return
      this.#isSaved = true
      await this.#write().catch((error) => {
        this.#isSaved = false
        this.#onFailure(error)
      })
    })
    return this.#lastWrite
  }
}
