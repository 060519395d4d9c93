import type { Connection, PeerId } from '@libp2p/interface'
import { type ErrorCode, type PeerlineError, toPeerlineError } from '../../core/errors.ts'
import type { Dialer } from '../../transports/dial/dialer.ts'
import type { ParsedTarget } from '../../transports/dial/target.ts'
import { sessionOf } from '../connection/muxer/yamux-session.ts'
import type { Ending } from '../connection/streams/error-codes.ts'
import type { GroupCall } from './model/retries.ts'

/** Failures that show at once that a peer cannot serve. */
const UNUSABLE: readonly ErrorCode[] = [
  'dial-failed',
  'wrong-peer',
  'connection-closed',
  'host-closed',
  'relay-limit',
  'unsupported-protocol',
]
/** Failures that may be the fault of one call, and count against a peer only when they repeat. */
const DOUBTFUL: readonly ErrorCode[] = ['timeout', 'no-response', 'throttled']
const MAX_DOUBTFUL_FAILURES = 3
const FIRST_REST_MS = 1000
const MAX_REST_MS = 30_000
/** A call with many messages may never end, so as a trial it keeps other calls away for only this long. */
const LONG_TRIAL_MS = 1000
/** A peer is silent when no byte has come from it for this long after a call. */
const SILENT_AFTER_MS = 1000
const BACKED_UP_FOR_MS = 1000

/** How likely a member is to take a call at once, best first. */
export const Standing = { READY: 0, BACKED_UP: 1, COLD: 2, SILENT: 3, RESTING: 4 } as const

/** One call's stay with one member. */
export interface Attempt {
  readonly call: GroupCall
  readonly member: Member
  /** Whether the call has many messages. */
  readonly isLong: boolean
  readonly startedAtMs: number
  /** Set while the call waits for the member's dial. It chooses a member anew. */
  chooseAgain: (() => void) | undefined
}

/** Whether the failure may be the peer's, so that another could do better. */
export const isAboutPeer = (error: PeerlineError): boolean => isUnusable(error) || DOUBTFUL.includes(error.code)

/** A `refused` with an error code comes from a gate before all protocols, and is not about one call. */
function isUnusable({ code, data }: PeerlineError): boolean {
  return (
    UNUSABLE.includes(code) || (code === 'refused' && (data as Partial<Ending> | undefined)?.errorCode !== undefined)
  )
}

/** What a group knows of one of its peers. */
export class Member {
  readonly target: ParsedTarget
  lastChosen = 0
  /** The peer is left out until then. */
  restsUntilMs = 0
  dialing: Promise<void> | undefined
  /** Calls with many messages are counted apart, so that quiet subscriptions do not keep single calls away. */
  readonly #inFlight = { single: 0, long: 0 }
  #connection: Connection | undefined
  #isOwnHost = false
  #restCount = 0
  #doubtfulCount = 0
  #trial: Attempt | undefined
  #backedUpUntilMs = 0
  /** The connection's count of reads when a call was given to it, and the time of the first call at that count. */
  #askedAtRead = 0
  #askedAtMs = 0

  constructor(target: ParsedTarget) {
    this.target = target
  }

  get isConnected(): boolean {
    return this.#isOwnHost || this.#connection?.status === 'open'
  }

  inFlight(isLong: boolean): number {
    return this.#inFlight[isLong ? 'long' : 'single']
  }

  /** Takes up any connection that the host has to the peer, whoever made it. */
  findConnection(dialer: Dialer, ownId: PeerId): void {
    if (this.isConnected && this.#readCount !== this.#askedAtRead) return
    this.#isOwnHost ||= this.target.peer?.equals(ownId) === true
    const found = dialer.find(this.target)
    if (found !== this.#connection) this.#askedAtRead = 0
    this.#connection = found
  }

  /** The dial outlasts the call that began it, and is bounded by `dialTimeoutMs`. */
  dial(dialer: Dialer): Promise<void> {
    this.dialing ??= dialer
      .connect(this.target)
      .then(
        (connection) => {
          this.#connection = connection
          this.#askedAtRead = 0
        },
        (thrown) => {
          const error = toPeerlineError(thrown, 'dial-failed', 'cannot dial')
          this.#rest()
          throw error
        },
      )
      .finally(() => {
        this.dialing = undefined
      })
    return this.dialing
  }

  standing(nowMs: number): number {
    if (nowMs < this.restsUntilMs || this.#isOnTrial(nowMs)) return Standing.RESTING
    const readCount = this.#readCount
    // A finished handshake does not show that the peer reads its streams.
    if (!this.isConnected || readCount === 0) return Standing.COLD
    if (readCount === this.#askedAtRead && nowMs - this.#askedAtMs > SILENT_AFTER_MS) return Standing.SILENT
    return nowMs < this.#backedUpUntilMs ? Standing.BACKED_UP : Standing.READY
  }

  onStart(attempt: Attempt): void {
    this.#inFlight[attempt.isLong ? 'long' : 'single']++
    if (this.#restCount > 0) this.#trial = attempt
    const readCount = this.#readCount ?? 0
    if (readCount !== this.#askedAtRead) this.#askedAtMs = attempt.startedAtMs
    this.#askedAtRead = readCount
  }

  /** A call has waited too long to be sent to the peer. */
  onBackedUp(nowMs: number): void {
    this.#backedUpUntilMs = nowMs + BACKED_UP_FOR_MS
  }

  /** An ending that the caller brought about, such as `aborted`, is no verdict on the peer. */
  onEnd(attempt: Attempt, error: PeerlineError | undefined): void {
    this.#inFlight[attempt.isLong ? 'long' : 'single']--
    if (this.#trial === attempt) this.#trial = undefined
    if (error === undefined || error.code === 'application') this.#onAnswered()
    else if (performance.now() < this.restsUntilMs) return
    else if (isUnusable(error)) this.#rest()
    else if (DOUBTFUL.includes(error.code) && ++this.#doubtfulCount >= MAX_DOUBTFUL_FAILURES) this.#rest()
  }

  /** Only Peerline's muxer counts its reads. */
  get #readCount(): number | undefined {
    return this.#connection && sessionOf(this.#connection)?.readCount
  }

  /** A peer that is back from a rest gets one call at a time, until it has answered one. */
  #isOnTrial(nowMs: number): boolean {
    if (this.#trial?.call.progress === 'answered') this.#onAnswered()
    const trial = this.#trial
    return trial !== undefined && !(trial.isLong && nowMs - trial.startedAtMs > LONG_TRIAL_MS)
  }

  #onAnswered(): void {
    this.restsUntilMs = this.#restCount = this.#doubtfulCount = this.#backedUpUntilMs = 0
    this.#trial = undefined
  }

  #rest(): void {
    const nowMs = performance.now()
    if (nowMs < this.restsUntilMs) return
    this.restsUntilMs = nowMs + Math.min(FIRST_REST_MS * 2 ** this.#restCount++, MAX_REST_MS)
  }
}
