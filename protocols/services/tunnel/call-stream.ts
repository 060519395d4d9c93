import type { PeerId } from '@libp2p/interface'
import { PeerlineError } from '../../../core/errors.ts'
import type { ByteStream } from './byte-stream.ts'

/** How the protocol id of every such call starts. */
export const CALL_PREFIX = '/peerline/tunnel/1.0.0'
export const MAX_MESSAGE_BYTES = 256 * 1024
const END_OF_WAY = new Uint8Array(0)
const DONE = { done: true, value: undefined } as const

type Result = IteratorResult<Uint8Array, undefined>

/** Hands messages to a call one at a time, as it asks for them. */
class Outbox implements AsyncIterableIterator<Uint8Array> {
  /** Resolves when the call wants a message, or has ended. */
  asked = Promise.withResolvers<void>()
  isClosed = false
  #give: ((result: Result) => void) | undefined;

  [Symbol.asyncIterator](): this {
    return this
  }

  next(): Promise<Result> {
    this.asked.resolve()
    return new Promise((resolve) => {
      this.#give = resolve
      if (this.isClosed) resolve(DONE)
    })
  }

  async return(): Promise<Result> {
    this.isClosed = true
    this.asked.resolve()
    this.#give?.(DONE)
    return DONE
  }

  /** Gives `false` if the call takes no more. */
  async put(value: Uint8Array): Promise<boolean> {
    await this.asked.promise
    if (this.isClosed) return false
    this.asked = Promise.withResolvers()
    this.#give?.({ done: false, value })
    return true
  }
}

/** One end of a two-way call. */
export interface CallEnd {
  peer: PeerId
  isCaller: boolean
  /** The other end's next message. */
  receive(): Promise<IteratorResult<Uint8Array, unknown>>
  cancel(error: PeerlineError): void
}

/**
 * Bytes in the messages of a two-way call, which outlives its connection. An empty message ends one way. When both have
 * ended the caller ends its requests, and then the handler returns. So each end learns that the other has read it all.
 */
export class CallStream implements ByteStream {
  readonly peer: PeerId
  /** The messages for the call to send. */
  readonly outbox = new Outbox()
  readonly #call: CallEnd
  #hasEnded = false
  #receiving: Promise<Uint8Array | undefined> | undefined
  #closing: Promise<void> | undefined
  #failure: PeerlineError | undefined
  /** Set once messages are being skipped to get to the call's error. */
  #skipping: Promise<never> | undefined

  constructor(call: CallEnd) {
    this.peer = call.peer
    this.#call = call
  }

  async read(): Promise<Uint8Array | undefined> {
    if (this.#closing) return undefined
    const message = await this.#receive()
    if (this.#skipping) return this.#skipping
    if (message === undefined) throw this.#cutShort()
    if (message.length > 0) return message
    this.#closing = this.#close()
    this.#closing.catch(() => {})
    return undefined
  }

  async write(chunk: Uint8Array): Promise<void> {
    for (let at = 0; at < chunk.length; at += MAX_MESSAGE_BYTES) {
      if (!(await this.outbox.put(chunk.subarray(at, at + MAX_MESSAGE_BYTES)))) await this.#throwFailure()
    }
  }

  async end(): Promise<void> {
    if (!(await this.outbox.put(END_OF_WAY))) await this.#throwFailure()
    this.#hasEnded = true
    this.#endRequestsIfDue(this.#closing !== undefined)
  }

  async untilClosed(): Promise<void> {
    await this.#closing
  }

  abort(error: PeerlineError): void {
    this.#failure ??= error
    this.#call.cancel(error)
  }

  async #close(): Promise<void> {
    this.#endRequestsIfDue(true)
    if ((await this.#receive()) !== undefined || !this.#hasEnded) throw this.#cutShort()
    void this.outbox.return()
  }

  #endRequestsIfDue(hasReadAll: boolean): void {
    if (this.#call.isCaller && this.#hasEnded && hasReadAll) void this.outbox.return()
  }

  #receive(): Promise<Uint8Array | undefined> {
    this.#receiving = this.#nextMessage()
    return this.#receiving
  }

  async #nextMessage(): Promise<Uint8Array | undefined> {
    try {
      const { done, value } = await this.#call.receive()
      if (this.#failure === undefined) return done ? undefined : value
    } catch (error) {
      this.#failure ??= error as PeerlineError
    }
    throw this.#failure
  }

  /** The call has ended, and its error comes behind the messages that are unread. */
  #throwFailure(): Promise<never> {
    const skip = async (): Promise<never> => {
      // The call gives its error to one read only, which may be running already.
      await this.#receiving
      while (await this.#receive());
      throw this.#cutShort()
    }
    this.#skipping ??= skip()
    return this.#skipping
  }

  #cutShort(): PeerlineError {
    this.abort(new PeerlineError('no-response', 'the peer ended the stream out of turn'))
    return this.#failure as PeerlineError
  }
}
