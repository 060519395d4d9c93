import { afterThisTurn } from '../../../core/turns.ts'
import { MAX_PENDING_SOCKETS } from '../../../transports/sockets/shared-port.ts'

/** Handshakes that run back to back find their code in the processor's caches, and cost a fifth less. */
const BATCH_SIZE = 16
/** A full listener drops its oldest unfinished handshake. A held one goes on early enough to finish before that. */
const MAX_OVERTAKING = (MAX_PENDING_SOCKETS * 7) / 8

/** An inbound handshake whose opening message has come. */
export interface Handshake {
  readonly arrival: Arrival
  /** Answers the opening message, within this task. */
  start(): void
  /** Stops reading the connection. It gives `false`, and does nothing, unless the dialer has had its answer. */
  pause(): boolean
  resume(): void
}

export interface Arrival {
  readonly number: number
  readonly atMs: number
}

/**
 * Starts inbound handshakes in the order in which they became ready, at most one batch in each turn of the event loop.
 * Between batches, the host answers its connected peers. A handshake holds no place while it waits for its peer, so a
 * slow peer delays nobody. The listener bounds how many can wait.
 *
 * A dialer's clock stops when its opening message is answered, which is a third of the host's work, and go-libp2p allows
 * only 5 s on a local network. So while connections keep arriving, answered handshakes are held, and then finish in order.
 */
export class HandshakeQueue {
  readonly #maxHoldMs: number
  readonly #waiting = new Set<Handshake>()
  readonly #held = new Set<Handshake>()
  #arrivalCount = 0
  #isScheduled = false
  /** These two are about the present turn. */
  #hasArrival = false
  #hasGrown = false

  /** A handshake is not held beyond `maxHoldMs` after its arrival. */
  constructor(maxHoldMs: number) {
    this.#maxHoldMs = maxHoldMs
  }

  /** To be called for each connection as it comes in. */
  noteArrival(): Arrival {
    this.#hasArrival = true
    return { number: ++this.#arrivalCount, atMs: performance.now() }
  }

  /** Gives a function that leaves the queue. */
  add(handshake: Handshake): () => void {
    this.#waiting.add(handshake)
    this.#hasGrown = true
    this.#schedule()
    return () => this.#waiting.delete(handshake)
  }

  /** Both tasks run before any socket is read again, and the started handshakes have written their answers in between. */
  #schedule(): void {
    if (this.#isScheduled || this.#waiting.size + this.#held.size === 0) return
    this.#isScheduled = true
    let started: Handshake[] = []
    afterThisTurn(() => {
      started = this.#startBatch()
    })
    afterThisTurn(() => this.#holdOrResume(started))
  }

  /** Node accepts one socket in each turn, so a batch that is not full waits for as long as every turn adds to it. */
  #startBatch(): Handshake[] {
    const isFilling = this.#hasGrown && this.#waiting.size < BATCH_SIZE
    this.#hasGrown = false
    const batch = isFilling ? [] : takeBatch(this.#waiting)
    for (const handshake of batch) handshake.start()
    return batch
  }

  #holdOrResume(started: Handshake[]): void {
    const isBusy = this.#hasArrival || this.#waiting.size > 0
    this.#isScheduled = this.#hasArrival = false
    const dueIfBeforeMs = performance.now() - this.#maxHoldMs
    const isDue = ({ arrival }: Handshake): boolean =>
      !isBusy || arrival.atMs < dueIfBeforeMs || this.#arrivalCount - arrival.number > MAX_OVERTAKING
    for (const handshake of takeBatch(this.#held, isDue)) handshake.resume()
    if (isBusy || this.#held.size > 0) for (const handshake of started) if (handshake.pause()) this.#held.add(handshake)
    this.#schedule()
  }
}

function takeBatch(handshakes: Set<Handshake>, isDue = (_handshake: Handshake): boolean => true): Handshake[] {
  const batch: Handshake[] = []
  for (const handshake of handshakes) {
    if (!isDue(handshake)) continue
    handshakes.delete(handshake)
    if (batch.push(handshake) === BATCH_SIZE) break
  }
  return batch
}
