import type { PeerId } from '@libp2p/interface'
import { invalidArgument } from '../../../core/checks.ts'
import { checkGuards } from '../../../core/known-names.ts'
import { peerOf } from '../../../transports/dial/target.ts'
import {
  HANDLER_OPTIONS,
  type HandlerOptions,
  type InboundInterceptor,
  type RequestContext,
} from '../definition/handler.ts'
import type { AnyProtocol } from '../definition/protocol.ts'
import { BytePool } from '../limits/byte-pool.ts'
import { Throttle } from '../limits/throttle.ts'
import type { PendingCalls } from './pending-calls.ts'

/** A handler with all that guards it. */
export interface Route {
  protocol: AnyProtocol
  handler: (request: unknown, context: RequestContext) => unknown
  interceptors: readonly InboundInterceptor[]
  /** Only `true`, or a promise of it, admits the peer. It may be the user's own function, and throw. */
  isAllowed: (peer: PeerId) => unknown
  /** Set once `isAllowed` has given a promise. From then on it is asked only for calls that are within the limits. */
  isAllowAsync?: boolean
  throttle: Throttle
}

/** What all wires share when they serve: the handlers, and the host's budget of buffered bytes. */
export class Responder {
  readonly pending: PendingCalls
  /** By each of a protocol's ids. */
  readonly routes = new Map<string, Route>()
  readonly maxBufferedBytes: number
  /** Requests over their share are refused. */
  readonly requestBytes: BytePool
  /** A reply cannot be refused once it exists. Instead, the next handler of a peer that is over its share starts late. */
  readonly replyBytes: BytePool
  isClosing = false

  constructor(pending: PendingCalls, maxBufferedBytes: number) {
    this.pending = pending
    this.maxBufferedBytes = maxBufferedBytes
    this.requestBytes = new BytePool(maxBufferedBytes / 2)
    this.replyBytes = new BytePool(maxBufferedBytes / 2)
  }
}

export function createRoute(
  protocol: AnyProtocol,
  handler: Route['handler'],
  options: HandlerOptions,
  hostInterceptors: readonly InboundInterceptor[] = [],
): Route {
  if (typeof handler !== 'function') throw invalidArgument(`the handler of ${protocol.id}`, 'a function', handler)
  checkGuards('a handler', options, HANDLER_OPTIONS)
  const interceptors = [...hostInterceptors, ...(options.interceptors ?? [])]
  return { protocol, handler, interceptors, isAllowed: toTest(options.allow), throttle: new Throttle(options) }
}

function toTest(allow: HandlerOptions['allow']): Route['isAllowed'] {
  if (allow === undefined) return () => true
  if (typeof allow === 'function') return (peer) => allow(peer)
  const ids = new Set(allow.map((peer) => peerOf(peer).toString()))
  return (peer) => ids.has(peer.toString())
}
