import { PeerlineError, toPeerlineError } from '../../../../core/errors.ts'
import type { Journal } from '../watch/journal.ts'

/** The connections that one tunnel is carrying. */
export class TunnelConnections {
  readonly #protocol: string
  readonly #maxConnections: number
  readonly #journal: Journal
  readonly #running = new Map<AbortController, Promise<void>>()
  #isEnding = false

  constructor(protocol: string, maxConnections: number, journal: Journal) {
    this.#protocol = protocol
    this.#maxConnections = maxConnections
    this.#journal = journal
  }

  get size(): number {
    return this.#running.size
  }

  /** Never rejects. If the connection is turned away or breaks, the error is logged and passed to `drop`. */
  async run(drop: (error: PeerlineError) => void, carry: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const controller = new AbortController()
    try {
      if (this.#isEnding) throw closing()
      if (this.size >= this.#maxConnections) {
        throw new PeerlineError('throttled', `max-connections is ${this.#maxConnections}, and all are in use`)
      }
      this.#running.set(controller, carry(controller.signal))
      await this.#running.get(controller)
    } catch (thrown) {
      const error = toPeerlineError(thrown, 'connection-closed', 'the tunnel broke')
      drop(error)
      // Resets are everyday traffic, and refusals are noise from strangers.
      const level = ['connection-closed', 'no-response', 'refused', 'host-closed'].includes(error.code)
        ? 'debug'
        : 'warn'
      const fields = { protocol: this.#protocol, code: error.code }
      this.#journal.record(level, 'tunnel:failure', `${this.#protocol}: ${error.message}`, fields)
    } finally {
      this.#running.delete(controller)
    }
  }

  /** Takes no more connections, and cuts those that are still open after `graceMs`. */
  async end(graceMs: number): Promise<void> {
    this.#isEnding = true
    const cut = (): void => this.#running.forEach((_, controller) => void controller.abort(closing()))
    const timer = setTimeout(cut, graceMs)
    await Promise.allSettled(this.#running.values())
    clearTimeout(timer)
  }
}

const closing = (): PeerlineError => new PeerlineError('host-closed', 'the tunnel is closing')
