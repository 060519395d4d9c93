import type { PeerId } from '@libp2p/interface'
import { FUNCTION, listOf } from '../../../core/option-kinds.ts'
import type { Metadata } from './metadata.ts'

/** A call that is about to leave this host. */
export interface OutboundContext {
  readonly id: number
  /** Absent for a group, and for an address that names no peer. */
  readonly peer: PeerId | undefined
  readonly protocol: string
  /** For an upload or a two-way call, its source. */
  readonly request: unknown
  /** What it holds when `next` is called is sent. */
  readonly metadata: Metadata
  readonly signal: AbortSignal | undefined
}

/**
 * Runs around each call that a host makes. `next` sends the call and settles when that has ended, with its reply if it
 * has just one. What the interceptor returns or throws is what the caller gets, and a call that is still
 * running then is cancelled.
 */
export type OutboundInterceptor = (call: OutboundContext, next: () => Promise<unknown>) => unknown

export const INTERCEPTORS = listOf(FUNCTION, 'functions')
