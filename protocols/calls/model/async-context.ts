/** Users' code runs in the async context of its own call, whichever socket or other call has set it going. */

/** The stores of every `AsyncLocalStorage` at some moment. */
export interface AsyncContext {
  /** The arguments spare a hot path the cost of a closure. */
  runInAsyncScope<This, Args extends unknown[], Result>(
    task: (this: This, ...args: Args) => Result,
    thisArg?: This,
    ...args: Args
  ): Result
}

const AsyncResource = globalThis.process?.getBuiltinModule?.('node:async_hooks')?.AsyncResource
/** Browsers have no async context to leak. */
const NONE: AsyncContext = { runInAsyncScope: (task, thisArg, ...args) => Reflect.apply(task, thisArg, args) }

export function captureContext(): AsyncContext {
  return AsyncResource ? new AsyncResource('PeerlineCall') : NONE
}

/** Made as the module loads, so it carries no store of any call or connection. */
const root = captureContext()

/** A context in which every `AsyncLocalStorage` is empty. On Node 20 `enterWith` writes to it, so it cannot be shared. */
export function cleanContext(): AsyncContext {
  return root.runInAsyncScope(captureContext)
}
