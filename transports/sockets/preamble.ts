import type { MessageStream, StreamMessageEvent } from '@libp2p/interface'
import { PeerlineError } from '../../core/errors.ts'

const expected = new WeakMap<MessageStream, Preamble>()

/** Bytes with which a peer must open. They are taken off the front of a connection, unseen by its later readers. */
export class Preamble {
  readonly #bytes: Uint8Array
  readonly #outcome = Promise.withResolvers<void>()
  #connection: MessageStream | undefined
  /** How many of the bytes the peer has sent. */
  matchedBytes = 0
  /** Whether the peer has sent something else. The connection is then aborted. */
  hasDiffered = false
  /** When the last of the bytes came, by `performance.now()`. */
  arrivedAtMs: number | undefined

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes
  }

  /** The preamble that has yet to arrive on a connection. */
  static awaitedOn(connection: MessageStream): Preamble | undefined {
    return expected.get(connection)
  }

  /** Whether it was expected on a connection, and has not come in full. */
  get isMissing(): boolean {
    return this.#connection !== undefined && this.matchedBytes < this.#bytes.length
  }

  /** Resolves when it has come, or the connection has closed. */
  get settled(): Promise<void> {
    return this.#outcome.promise
  }

  /** To be called before anything else listens to `connection`. */
  expectOn(connection: MessageStream): void {
    this.#connection = connection
    expected.set(connection, this)
    connection.addEventListener('message', this.#onMessage)
    connection.addEventListener('close', this.#settle)
  }

  /** Takes the next bytes of the connection, and gives those that follow the preamble. */
  strip(chunk: Uint8Array): Uint8Array {
    let index = 0
    for (; index < chunk.length && this.isMissing; index++, this.matchedBytes++) {
      if (chunk[index] === this.#bytes[this.matchedBytes]) continue
      this.hasDiffered = true
      this.#connection?.abort(new PeerlineError('refused', 'the peer did not confirm what was proposed'))
      return chunk.subarray(0, 0)
    }
    if (!this.isMissing) {
      this.arrivedAtMs = performance.now()
      this.#settle()
    }
    return chunk.subarray(index)
  }

  readonly #onMessage = (event: StreamMessageEvent): void => {
    event.data = this.strip(event.data.subarray())
    if (event.data.length === 0) event.stopImmediatePropagation()
  }

  readonly #settle = (): void => {
    const connection = this.#connection as MessageStream
    expected.delete(connection)
    connection.removeEventListener('message', this.#onMessage)
    connection.removeEventListener('close', this.#settle)
    this.#outcome.resolve()
  }
}
