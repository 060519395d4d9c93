import { invalidArgument } from '../../../core/checks.ts'
import { messageOf, PeerlineError } from '../../../core/errors.ts'
import { printable } from '../../../core/printable.ts'
import { isMeantForPeer } from '../definition/application-error.ts'
import type { AnyProtocol } from '../definition/protocol.ts'
import type { Source } from '../definition/service.ts'
import { encode, encodeRequest } from './coding.ts'
import type { MessageSink } from './wire.ts'

/** Sends the requests of an upload or a two-way call, as fast as the peer takes them. */
export class Upload {
  readonly #protocol: AnyProtocol
  readonly #source: Source<unknown>
  readonly #onActivity: () => void
  /** Set while the source is open. */
  #iterator: Iterator<unknown> | AsyncIterator<unknown> | undefined
  #state: 'reading' | 'blocked' | 'stopped' = 'reading'

  /** `onActivity` is called when a message has gone, and when {@link isBlocked} changes. */
  constructor(protocol: AnyProtocol, source: unknown, onActivity: () => void) {
    // A string or a byte array is iterable too, but is one message that was meant to be in a list.
    const isIterable =
      typeof source === 'object' && source !== null && (Symbol.asyncIterator in source || Symbol.iterator in source)
    if (!isIterable || ArrayBuffer.isView(source)) {
      throw invalidArgument(`the requests of ${protocol.id}`, 'an iterable or async iterable of messages', source)
    }
    this.#protocol = protocol
    this.#source = source as Source<unknown>
    this.#onActivity = onActivity
  }

  /** Whether the next message waits for the peer to read. */
  get isBlocked(): boolean {
    return this.#state === 'blocked'
  }

  /** Sends everything, and then the end. It rejects with the call's error, and then has sent no end. */
  async run(sink: MessageSink, id: string): Promise<void> {
    const context = { protocol: id }
    for (;;) {
      const next = await this.#next(sink, id)
      if (this.#isStopped()) return
      if (next.done) break
      const message = await encodeRequest(this.#protocol, next.value, context)
      if (this.#isStopped()) return
      await this.#untilSent(sink.send(message))
      if (this.#isStopped()) return
    }
    this.#iterator = undefined
    sink.end()
  }

  /** The call has ended. A source that is still open is told so, as by leaving a loop. */
  stop(): void {
    const iterator = this.#iterator
    this.#iterator = undefined
    this.#state = 'stopped'
    if (iterator === undefined) return
    // The call has its outcome already, so a failure to clean up has nobody to go to.
    Promise.resolve()
      .then(() => iterator.return?.())
      .catch(() => {})
  }

  #isStopped(): boolean {
    return this.#state === 'stopped'
  }

  async #next(sink: MessageSink, id: string): Promise<IteratorResult<unknown>> {
    try {
      const source = this.#source
      this.#iterator ??= Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]()
      const { done, value } = await this.#iterator.next()
      return done ? { done, value: undefined } : { value: await value }
    } catch (cause) {
      const coder = this.#protocol.codec.error
      if (!isMeantForPeer(this.#protocol.id, cause) || coder === undefined) {
        const message = `the source of the requests failed: ${printable(messageOf(cause))}`
        throw new PeerlineError('aborted', message, { cause })
      }
      const failure = await encode(coder, cause.data, { protocol: id }, 'the error')
      if (!this.#isStopped()) await this.#untilSent(sink.sendFailure(failure))
      throw cause
    }
  }

  async #untilSent(sending: Promise<void> | undefined): Promise<void> {
    if (sending !== undefined && !this.#isStopped()) {
      this.#state = 'blocked'
      this.#onActivity()
      await sending
      if (this.isBlocked) this.#state = 'reading'
    }
    this.#onActivity()
  }
}
