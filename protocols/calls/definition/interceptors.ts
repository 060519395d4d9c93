import type { PeerId } from '@libp2p/interface'
import { invalidArgument } from '../../../core/checks.ts'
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
 * has just one. What the interceptor returns or throws is what the caller gets.
 */
export type OutboundInterceptor = (call: OutboundContext, next: () => Promise<unknown>) => unknown

type Interceptor<Call> = (call: Call, next: () => Promise<unknown>) => unknown

export const INTERCEPTORS = listOf(FUNCTION, 'functions')

/** Runs `work` inside the interceptors, the first one outermost. */
export function intercept<Call>(
  interceptors: readonly Interceptor<Call>[],
  call: Call,
  work: () => unknown,
): Promise<unknown> {
  const runFrom = (index: number): Promise<unknown> => {
    const interceptor = interceptors[index]
    const running = (async () => (interceptor ? interceptor(call, () => runFrom(index + 1)) : work()))()
    // A peer can make a call fail. That must not end the process where an interceptor has not awaited `next`.
    running.catch(() => {})
    return running
  }
  return runFrom(0)
}

export function checkInterceptors<Each>(name: string, interceptors: readonly Each[] = []): readonly Each[] {
  if (Array.isArray(interceptors) && interceptors.every((each) => typeof each === 'function')) return [...interceptors]
  throw invalidArgument(name, 'a list of functions', interceptors)
}
