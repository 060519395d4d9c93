import type { PeerId } from '@libp2p/interface'
import type { RequestContext } from '../definition/handler.ts'
import type { Metadata } from '../definition/metadata.ts'

type LiveCall = Pick<RequestContext, 'id' | 'peer' | 'signal' | 'remainingMs'>

/** Shows a handler no more of its call than it may use. */
class Context implements RequestContext {
  readonly id: number
  readonly callerId: number | undefined
  readonly peer: PeerId
  readonly protocol: string
  readonly metadata: Metadata
  readonly #call: LiveCall

  constructor(call: LiveCall, protocol: string, metadata: Metadata, callerId: number | undefined) {
    this.id = call.id
    this.callerId = callerId
    this.peer = call.peer
    this.protocol = protocol
    this.metadata = metadata
    this.#call = call
  }

  get signal(): AbortSignal {
    return this.#call.signal
  }

  get remainingMs(): number {
    return this.#call.remainingMs
  }
}

const GETTERS: readonly (string | symbol)[] = ['signal', 'remainingMs']

/** Shows the getters as the context's own, so `{ ...context }` keeps them. To define them so costs a tenth of a call. */
const WITH_OWN_GETTERS: ProxyHandler<Context> = {
  get: (context, key) => context[key as keyof Context],
  ownKeys: (context) => [...new Set([...Reflect.ownKeys(context), ...GETTERS])],
  getOwnPropertyDescriptor: (context, key) =>
    Reflect.getOwnPropertyDescriptor(context, key) ??
    (GETTERS.includes(key)
      ? { enumerable: true, configurable: true, get: () => context[key as keyof Context] }
      : undefined),
}

export function createContext(call: LiveCall, protocol: string, metadata: Metadata, callerId?: number): RequestContext {
  return new Proxy(new Context(call, protocol, metadata, callerId), WITH_OWN_GETTERS)
}
