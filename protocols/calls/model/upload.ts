import { messageOf, PeerlineError } from '../../../core/errors.ts'
import { printable } from '../../../core/printable.ts'
import { isMeantForPeer } from '../definition/application-error.ts'
import type { AnyProtocol } from '../definition/protocol.ts'
import { encode, encodeRequest } from './coding.ts'
import { END } from './message-iterator.ts'
import type { SourceReader } from './source-reader.ts'
import type { MessageSink } from './wire.ts'

/** Sends the requests of an upload or a two-way call, as fast as the peer takes them. */
export class Upload {
  readonly #protocol: AnyProtocol
  readonly #source: SourceReader
  readonly #onActivity: () => void
  #state: 'reading' | 'blocked' | 'stopped' = 'reading'

  /** `onActivity` is called when a message has gone, and when {@link isBlocked} changes. */
  constructor(protocol: AnyProtocol, source: SourceReader, onActivity: () => void) {
    this.#protocol = protocol
    this.#source = source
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
      if (next === END) break
      const message = await encodeRequest(this.#protocol, next, context)
      if (this.#isStopped()) return
      await this.#untilSent(sink.send(message))
      if (this.#isStopped()) return
    }
    if (this.#source.isCutShort) throw sourceFailed(new Error('another call has closed it, so make a new one'))
    void sink.end()
  }

  /** The call has ended. */
  stop(): void {
    this.#state = 'stopped'
    void this.#source.close()
  }

  #isStopped(): boolean {
    return this.#state === 'stopped'
  }

  async #next(sink: MessageSink, id: string): Promise<unknown> {
    try {
      return await this.#source.read()
    } catch (cause) {
      const coder = this.#protocol.codec.error
      if (this.#isStopped()) return END
      if (!isMeantForPeer(this.#protocol.id, cause) || coder === undefined) throw sourceFailed(cause)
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

export function sourceFailed(cause: unknown): PeerlineError {
  return new PeerlineError('aborted', `the source of the requests failed: ${printable(messageOf(cause))}`, { cause })
}
