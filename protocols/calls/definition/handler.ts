import type { PeerId } from '@libp2p/interface'
import { either, exactly, FUNCTION, listOf, NUMBER, type OptionKinds, TARGET } from '../../../core/option-kinds.ts'
import type { Target } from '../../../transports/dial/target.ts'
import { INTERCEPTORS } from './interceptors.ts'
import type { Limits } from './limits.ts'
import type { Metadata } from './metadata.ts'

/** What a handler is told beside the request. */
export interface RequestContext {
  /** The `id` that this host's events and `pendingRequests` give the call. */
  readonly id: number
  /** The `id` that the call has on the caller's host, where the wire carries it. The caller chooses it. */
  readonly callerId: number | undefined
  /** The caller, as authenticated by the connection's handshake. */
  readonly peer: PeerId
  /** The id that was agreed, which may be a fallback. */
  readonly protocol: string
  /** What the caller sent beside the request, or `{}` where the wire cannot carry it. Interceptors may add to it. */
  readonly metadata: Metadata
  /** Aborts when no reply is wanted any more: cancelled, past the deadline, disconnected, or the host closed. */
  readonly signal: AbortSignal
  /** The time left to answer. A Peerline caller's own deadline counts too. */
  readonly remainingMs: number
}

/** Answers a request. What it throws fails that request alone, and only `protocol.error(…)` reaches the caller. */
export type Handler<Request, Response> = (request: Request, context: RequestContext) => Response | Promise<Response>

/** Yields the replies to a request. It is resumed only as fast as the caller reads. */
export type StreamingHandler<Request, Response> = (
  request: Request,
  context: RequestContext,
) => AsyncIterable<Response> | Iterable<Response>

/** Reads many requests and replies once. Its loop ends only if the caller finished; in every other case it throws. */
export type UploadHandler<Request, Response> = Handler<AsyncIterable<Request>, Response>

/** Reads many requests and yields many replies. */
export type DuplexHandler<Request, Response> = StreamingHandler<AsyncIterable<Request>, Response>

/**
 * Runs around each call that a host serves. `next` runs the handler and settles when that has finished, with its reply
 * if it has just one. To turn the caller away, throw a `PeerlineError` with the code `refused` before `next`.
 */
export type InboundInterceptor = (
  call: RequestContext & { readonly request: unknown },
  next: () => Promise<unknown>,
) => unknown

/** Who may call a handler, and how much. */
export interface HandlerOptions extends Limits {
  /**
   * Who may call: every member, the peers and names in a list, or those for whom a test gives `true`, at once or by a
   * promise. Default: every peer.
   */
  allow?: 'members' | readonly Target[] | ((peer: PeerId) => boolean | PromiseLike<boolean>)
  /** They run after the host's own, the first one outermost. */
  interceptors?: readonly InboundInterceptor[]
}

export const LIMIT_OPTIONS: OptionKinds<Limits> = { maxInFlight: NUMBER, perSecond: NUMBER, burst: NUMBER }
export const HANDLER_OPTIONS: OptionKinds<HandlerOptions> = {
  ...LIMIT_OPTIONS,
  allow: either(listOf(TARGET, 'peer ids'), FUNCTION, exactly('members')),
  interceptors: INTERCEPTORS,
}

/** A handler in service. Changed limits hold from the next request, and Peerline callers are told at once. */
export interface Registration {
  /** Replaces the limits for all peers. */
  setLimits(limits: Limits): void
  /** Overrides some limits for one peer, or with `undefined` ends the override. */
  setPeerLimits(peer: Target, limits: Limits | undefined): void
}
