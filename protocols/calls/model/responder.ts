import type { PeerId } from '@libp2p/interface'
import { invalidArgument } from '../../../core/checks.ts'
import { checkGuards } from '../../../core/known-names.ts'
import { warn } from '../../../core/warnings.ts'
import { keyOfPeer, Roster } from '../../../transports/dial/roster.ts'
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
  /** Absent where everyone may call. Only `true`, or a promise of it, admits the peer. It may be the user's own function, and throw. */
  isAllowed: ((peer: PeerId) => unknown) | undefined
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
  /** Requests, and the credit for streamed messages in both roles. A single request over its share is refused. */
  readonly incomingBytes: BytePool
  /** Replies, and what sessions keep. A reply cannot be refused, so the next handler of a peer over its share starts late. */
  readonly outgoingBytes: BytePool
  /** This host's calls to itself are taken while it closes, since its running handlers may make them. */
  readonly ownId: PeerId | undefined
  isClosing = false
  /** What the names in `allow` stand for. */
  roster = new Roster()

  constructor(pending: PendingCalls, maxBufferedBytes: number, ownId?: PeerId) {
    this.ownId = ownId
    this.pending = pending
    this.maxBufferedBytes = maxBufferedBytes
    this.incomingBytes = new BytePool(maxBufferedBytes / 2)
    this.outgoingBytes = new BytePool(maxBufferedBytes / 2)
  }
}

export function createRoute(
  protocol: AnyProtocol,
  handler: Route['handler'],
  options: HandlerOptions,
  hostInterceptors: readonly InboundInterceptor[] = [],
  roster = new Roster(),
): Route {
  if (typeof handler !== 'function') throw invalidArgument(`the handler of ${protocol.id}`, 'a function', handler)
  checkGuards('a handler', options, HANDLER_OPTIONS)
  const interceptors = [...hostInterceptors, ...(options.interceptors ?? [])]
  return { protocol, handler, interceptors, isAllowed: toTest(options.allow, roster), throttle: new Throttle(options) }
}

function toTest(allow: HandlerOptions['allow'], roster: Roster): Route['isAllowed'] {
  if (allow === undefined) return undefined
  if (typeof allow === 'function') return (peer) => allow(peer)
  const list = new Set([allow].flat().map(keyOfPeer))
  roster.review(list).forEach(warn)
  return (peer) => roster.matches(list, peer.toString())
}
