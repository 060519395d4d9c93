import type { PeerId } from '@libp2p/interface'
import type { PeerlineError } from '../../../core/errors.ts'
import type { EventNames } from '../../../core/known-names.ts'

/** One request, while it is pending or as it ends. */
export interface RequestInfo {
  /** The `id` of the call's promise or generator, or of its handler's context. Each direction counts from 1. */
  id: number
  direction: 'inbound' | 'outbound'
  /** Absent while an address without a peer id is being dialed. */
  peer: PeerId | undefined
  protocol: string
  elapsedMs: number
}

/** Each request ends with exactly one of these. */
export interface RequestEvents {
  /** A reply was handed to the connection. That is no proof of delivery. */
  'response:sent': RequestInfo
  /** A peer's request was refused, malformed, cancelled or late, or its handler threw: see `error.cause`. */
  'inbound:failure': RequestInfo & { error: PeerlineError }
  'response:received': RequestInfo
  'outbound:failure': RequestInfo & { error: PeerlineError }
}

export const REQUEST_EVENTS: EventNames<RequestEvents> = {
  'response:sent': true,
  'inbound:failure': true,
  'response:received': true,
  'outbound:failure': true,
}
