import type { PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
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

/** The calls in one direction with a Peerline peer. */
export interface SessionInfo {
  peer: PeerId
  direction: 'inbound' | 'outbound'
  /** Of its path, or while it waits of its last one. */
  address: Multiaddr
  callCount: number
  /** How long it has been waiting for a path, if it is. */
  waitedMs: number | undefined
}

/** Where the calls with a Peerline peer run. Each direction of calls has a session of its own. */
export interface SessionEvents {
  /** The path of running calls has ended or fallen silent, and they wait for another. */
  'session:wait': { peer: PeerId; from: Multiaddr; error: PeerlineError }
  /** The calls go on over another path. `waitedMs` is 0 where the old one still worked. */
  'session:move': { peer: PeerId; from: Multiaddr; to: Multiaddr; waitedMs: number }
}

/** Each request ends with exactly one of the four events here. */
export interface RequestEvents extends SessionEvents {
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
  'session:wait': true,
  'session:move': true,
}
