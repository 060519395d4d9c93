import { PeerlineError } from '../../../core/errors.ts'
import type { RequestContext } from '../definition/handler.ts'
import { type AsyncContext, captureContext } from './async-context.ts'
import { isThenable } from './coding.ts'
import { endedByInterceptor, intercept, type Scope } from './intercept.ts'
import { END, MessageIterator } from './message-iterator.ts'
import type { Route } from './responder.ts'
import { SourceReader } from './source-reader.ts'

/** What an invocation reports to its call. */
export interface InvokedCall {
  onHandlerStart(): void
  /** The handler's work is no longer wanted. */
  onHandlerStopped(reason: PeerlineError): void
  /** A handler has returned that its interceptors did not wait for. */
  onHandlerReturned(): void
  /** Sends one of many replies. It gives a promise only if the next has to wait. */
  sendMessage(value: unknown): Promise<void> | undefined
}

/** Runs the handler of one inbound call inside its interceptors, and owns its signal and its replies. */
export class Invocation {
  /** Whether the handler runs under an interceptor, which may settle before it. */
  isRunning = false
  readonly #route: Route
  readonly #call: InvokedCall
  #stopReason: PeerlineError | undefined
  #abort: { controller: AbortController; context: AsyncContext } | undefined
  #replies: SourceReader | undefined
  #hasReplied = false

  constructor(route: Route, call: InvokedCall) {
    this.#route = route
    this.#call = call
  }

  /** It is made on demand, since it costs more than a whole pipelined call. */
  get signal(): AbortSignal {
    this.#abort ??= { controller: new AbortController(), context: captureContext() }
    if (this.#stopReason) this.#abort.controller.abort(this.#stopReason)
    return this.#abort.controller.signal
  }

  /** Gives the one reply, or a promise of it. For many replies, the promise resolves when they are all sent. */
  run(request: unknown, context: RequestContext): unknown {
    const { interceptors } = this.#route
    if (interceptors.length === 0) return this.#invoke(request, context)
    const call = Object.assign(context, { request })
    let runCount = 0
    return intercept(interceptors, call, (scope) => {
      if (this.#stopReason) throw this.#stopReason
      if (runCount++ > 0) this.#checkRepeatable(request)
      return this.#invokeIn(scope, request, context)
    })
  }

  /** Aborts the handler's signal, and ends its iterators. */
  stop(reason: PeerlineError): void {
    if (this.#stopReason) return
    this.#stopReason = reason
    this.#call.onHandlerStopped(reason)
    const abort = this.#abort
    abort?.context.runInAsyncScope(() => abort.controller.abort(reason))
    void this.#replies?.close()
  }

  #checkRepeatable(request: unknown): void {
    let obstacle: string | undefined
    if (this.isRunning) obstacle = 'the handler is still running'
    else if (this.#hasReplied) obstacle = 'a reply has been sent'
    else if (request instanceof MessageIterator && request.isUsed) obstacle = 'the requests have been read'
    if (obstacle) throw new PeerlineError('invalid-argument', `next cannot be called again: ${obstacle}`)
  }

  #invokeIn(scope: Scope, request: unknown, context: RequestContext): Promise<unknown> {
    const invoke = async (): Promise<unknown> => {
      this.isRunning = true
      try {
        const result = await this.#invoke(request, context)
        if (this.#stopReason) throw this.#stopReason
        return result
      } finally {
        this.isRunning = false
        if (scope.isOver) this.#call.onHandlerReturned()
      }
    }
    return scope.own(invoke(), (cause) => this.isRunning && this.stop(endedByInterceptor(cause)))
  }

  #invoke(request: unknown, context: RequestContext): unknown {
    const { protocol, handler } = this.#route
    this.#call.onHandlerStart()
    const result = handler(request, context)
    return protocol.streaming ? this.#sendAll(result) : result
  }

  async #sendAll(result: unknown): Promise<void> {
    const replies = new SourceReader(isThenable(result) ? await result : result)
    this.#replies = replies
    try {
      while (!this.#stopReason) {
        const value = await replies.read()
        if (value === END || this.#stopReason) break
        this.#hasReplied = true
        const sending = this.#call.sendMessage(value)
        if (sending) await sending
      }
    } finally {
      await replies.close()
    }
  }
}
