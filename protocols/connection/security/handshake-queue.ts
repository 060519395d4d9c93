import { afterThisTurn } from '../../../core/turns.ts'

/** Handshakes that run back to back find their code in the processor's caches, and cost a fifth less. */
const BATCH_SIZE = 16

/**
 * Starts inbound handshakes in the order in which they became ready, at most one batch in each turn of the event loop.
 * Between batches, the host answers its connected peers and goes on with the handshakes that it has started. A handshake
 * holds no place while it waits for its peer, so a slow peer delays nobody. The listener bounds how many can wait.
 */
export class HandshakeQueue {
  readonly #waiting = new Set<() => void>()
  #isScheduled = false
  #hasGrown = false

  /** Calls `start` when its turn comes, and gives a function that leaves the queue. */
  add(start: () => void): () => void {
    this.#waiting.add(start)
    this.#hasGrown = true
    this.#schedule()
    return () => this.#waiting.delete(start)
  }

  #schedule(): void {
    if (this.#isScheduled || this.#waiting.size === 0) return
    this.#isScheduled = true
    afterThisTurn(() => this.#onTurnEnd())
  }

  /** Node accepts one socket in each turn, so a batch that is not full waits for as long as every turn adds to it. */
  #onTurnEnd(): void {
    const isFilling = this.#hasGrown && this.#waiting.size < BATCH_SIZE
    this.#isScheduled = this.#hasGrown = false
    let count = isFilling ? 0 : BATCH_SIZE
    for (const start of this.#waiting) {
      if (count-- === 0) break
      this.#waiting.delete(start)
      start()
    }
    this.#schedule()
  }
}
