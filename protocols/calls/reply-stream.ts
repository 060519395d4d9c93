import { onAbort } from '../../core/signals.ts'
import { type AsyncContext, captureContext } from './model/async-context.ts'
import { Scope } from './model/intercept.ts'
import { END, type Messages } from './model/message-iterator.ts'
import type { OutboundCall } from './model/outbound-call.ts'
import type { SourceReader } from './model/source-reader.ts'

/** Sends a call inside its interceptors, and gives their outcome. It reports the call if they let it start. */
export type Send = (scope: Scope, onStart: (call: OutboundCall) => void) => Promise<unknown>

/** The many replies of a call that is sent when the first is asked for. They end when its interceptors have settled. */
export class ReplyStream implements Messages {
  readonly #send: Send
  readonly #source: SourceReader | undefined
  readonly #context: AsyncContext = captureContext()
  readonly #scope = new Scope()
  readonly #stopListening: (() => void) | undefined
  #outcome: Promise<unknown> | undefined
  #call: OutboundCall | undefined

  constructor(send: Send, source: SourceReader | undefined, signal: unknown) {
    this.#send = send
    this.#source = source
    if (source === undefined || !(signal instanceof AbortSignal)) return
    // The loop may never start, and the source is the call's already.
    if (signal.aborted) void source.close()
    else this.#stopListening = onAbort(signal, () => void source.close())
  }

  async read(): Promise<unknown> {
    if (this.#outcome === undefined) await this.#start()
    const reply = this.#call === undefined ? END : await this.#call.readReply()
    if (reply === END) await this.#outcome
    return reply
  }

  async leave(): Promise<void> {
    this.#stopListening?.()
    void this.#source?.close()
    if (this.#call === undefined) return this.#scope.end()
    this.#call.leave()
    await this.#outcome
  }

  /** Resolves when the call has started, or cannot any more. */
  #start(): Promise<unknown> {
    this.#stopListening?.()
    return new Promise((resolve) => {
      const onStart = (call: OutboundCall): void => {
        this.#call = call
        resolve(undefined)
      }
      this.#outcome = this.#context.runInAsyncScope(() => this.#send(this.#scope, onStart))
      this.#outcome.then(resolve, resolve)
    })
  }
}
