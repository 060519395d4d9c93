import { sessionOf as muxerOf } from '../../connection/muxer/yamux-session.ts'
import type { Path } from './path.ts'
import type { Session } from './session.ts'

/** The peer is pinged when nothing has come for this long: while it owes an acknowledgement, and while it does not. */
const OWED_SILENCE_MS = 1000
const QUIET_MS = 2000
const PING_WAIT_MS = 1500
/** After a change of network the old path is unlikely to work, so it gets less time. */
const DOUBTFUL_PING_WAIT_MS = 250
/** A gap of this length between two looks means that the machine has slept. */
const SLEEP_MS = 5000
/** An end that hears nothing repeats its ping at each look. On a sound path, pings are further apart than this. */
const REPEATED_PING_MS = 600

/**
 * Tells whether a session's path has fallen silent, for either end. Any byte on its connection counts as a sign of life,
 * unless the peer keeps repeating its ping: then the path works one way only, and this end may be the one that can dial.
 */
export class PathWatch {
  readonly #session: Session
  #heardCount = 0
  #heardAtMs = 0
  #lookedAtEpochMs = 0
  #ping: { sentAtMs: number; waitMs: number } | undefined
  /** The latest run of the peer's pings. */
  #peerPings: { path: Path | undefined; count: number; firstAtMs: number; lastAtMs: number } | undefined

  constructor(session: Session) {
    this.#session = session
  }

  /** Whether a ping has been unanswered for longer than a sound path needs. On an idle session only the muxer pings. */
  get isOverdue(): boolean {
    if ((muxerOf(this.#session.connection)?.silentMs ?? 0) >= OWED_SILENCE_MS) return true
    const isUnanswered = this.#ping !== undefined && this.#count() === this.#heardCount
    return isUnanswered && performance.now() - (this.#ping?.sentAtMs ?? 0) >= OWED_SILENCE_MS
  }

  restart(): void {
    this.#heardCount = this.#count()
    this.#heardAtMs = performance.now()
    this.#lookedAtEpochMs = Date.now()
    this.#ping = undefined
  }

  /** Pings the peer now, unless a ping is unanswered. */
  probe(isDoubtful = false): void {
    if (this.#count() !== this.#heardCount) this.restart()
    const waitMs = isDoubtful ? DOUBTFUL_PING_WAIT_MS : this.#pingWaitMs()
    if (this.#ping === undefined) this.#session.ping()
    this.#ping = {
      sentAtMs: this.#ping?.sentAtMs ?? performance.now(),
      waitMs: Math.min(waitMs, this.#ping?.waitMs ?? waitMs),
    }
  }

  /** Call it often. It pings the peer as need be. */
  isSilent(): boolean {
    const hasSlept = Date.now() - this.#lookedAtEpochMs > SLEEP_MS
    this.#lookedAtEpochMs = Date.now()
    if (this.#count() !== this.#heardCount) this.restart()
    const nowMs = performance.now()
    const patienceMs = this.#session.hasUnacknowledged ? OWED_SILENCE_MS : QUIET_MS
    if (hasSlept || nowMs - this.#heardAtMs >= patienceMs) this.probe(hasSlept)
    const isUnanswered = this.#ping !== undefined && nowMs - this.#ping.sentAtMs >= this.#ping.waitMs
    if (isUnanswered) this.#session.ping()
    return this.#isUnheard(nowMs) || isUnanswered
  }

  /** Whether the peer has gone on repeating its ping for longer than an answer needs to reach it. */
  #isUnheard(nowMs: number): boolean {
    const { path, pingCount } = this.#session
    const run = this.#peerPings
    const isRunning = run !== undefined && run.path === path && nowMs - run.lastAtMs <= REPEATED_PING_MS
    if (pingCount !== run?.count)
      this.#peerPings = { path, count: pingCount, firstAtMs: isRunning ? run.firstAtMs : nowMs, lastAtMs: nowMs }
    return isRunning && run.lastAtMs - run.firstAtMs >= this.#pingWaitMs()
  }

  #pingWaitMs(): number {
    return Math.max(PING_WAIT_MS, (muxerOf(this.#session.connection)?.longestPauseMs ?? 0) - OWED_SILENCE_MS)
  }

  #count(): number {
    return this.#session.heardCount + (muxerOf(this.#session.connection)?.readCount ?? 0)
  }
}
