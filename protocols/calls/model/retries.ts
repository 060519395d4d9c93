/** When a failed attempt is worth another, and where. Whether another is safe is the call's own decision. */
import type { PeerId } from '@libp2p/interface'
import type { ErrorCode, PeerlineError } from '../../../core/errors.ts'
import type { Dialer } from '../../../transports/dial/dialer.ts'
import type { ParsedTarget } from '../../../transports/dial/target.ts'
import type { AnyProtocol } from '../definition/protocol.ts'
import type { MaybePromise } from './coding.ts'

const FIRST_RETRY_DELAY_MS = 50
const MAX_RETRY_DELAY_MS = 2000
const TRANSIENT: readonly ErrorCode[] = ['dial-failed', 'connection-closed', 'relay-limit', 'no-response', 'throttled']

/** What a group needs of a call. */
export interface GroupCall {
  readonly protocol: AnyProtocol
  readonly signal: AbortSignal
  /** How far the attempt has come. It is `answered` once the peer has sent a message or accepted an upload. */
  readonly progress: 'unsent' | 'sent' | 'answered'
  /** Fails the attempt with `reason`, if it waits in a queue or for its stream. */
  withdraw(reason: PeerlineError): void
}

/** What a group needs of its host. */
export interface GroupHost {
  readonly dialer: Dialer
  readonly ownId: PeerId
}

/** One call's view of a group of peers, any of which can answer it. */
export interface GroupRoute {
  /** The peer for the next attempt. */
  choose(call: GroupCall, host: GroupHost): MaybePromise<ParsedTarget>
  /** The attempt on the chosen peer has ended. Gives `true` if another peer could do better at once. */
  onAttemptEnd(error: PeerlineError | undefined): boolean
}

export const isTransient = ({ code }: PeerlineError): boolean => TRANSIENT.includes(code)

/** The pause before a retry. It is partly random, so that many callers do not come back together. */
export function retryDelayMs(earlierRetries: number): number {
  return Math.min(FIRST_RETRY_DELAY_MS * 2 ** earlierRetries, MAX_RETRY_DELAY_MS) * (0.5 + Math.random() / 2)
}
