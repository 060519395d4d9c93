import type { Connection, PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { PeerlineError } from '../../../core/errors.ts'
import { backgroundTimeout } from '../../../core/signals.ts'
import type { Dialer } from '../../../transports/dial/dialer.ts'
import { parseTarget } from '../../../transports/dial/target.ts'
import type { SessionEvents } from '../definition/events.ts'
import type { BytePool } from '../limits/byte-pool.ts'
import type { PipelineEnd } from '../wires/pipeline/pipeline-end.ts'
import { limitBytesOf } from './circuit-limits.ts'
import type { Path } from './path.ts'
import { searchForPath, showsRefusal } from './path-search.ts'
import { PathWatch } from './path-watch.ts'
import { Session, type SessionOwner } from './session.ts'

const TICK_MS = 250
/**
 * A process that is killed looks to its peer like a path that was reset. A live peer sees that reset too and comes
 * straight back, so one that has not within this time has gone.
 */
const GONE_AFTER_MS = 4250
/** A peer that has moved may still dial this host. */
const REFUSED_GRACE_MS = 250

/** What the sessions of one host share. */
export interface SessionHost {
  readonly resumeMs: number
  readonly isClosing: boolean
  readonly dialer: Dialer
  readonly pool: BytePool
  /** Those that are open, oldest first. */
  connectionsTo(peer: PeerId): Connection[]
  /** The calling ends of the pipelines whose sessions run on `connection`. */
  callersOn(connection: Connection): PipelineEnd[]
  emit<Name extends keyof SessionEvents>(name: Name, event: SessionEvents[Name]): void
  /** The session has no path. */
  onWaiting(keeper: Keeper): void
  onEnded(keeper: Keeper): void
}

/**
 * Keeps one end of a session on a path that works. The session is **in trouble** from when its path ends or falls
 * silent until it hears the peer again. It then searches for another path, and ends when the wait is over or the peer
 * has gone. Only the calling end starts a path; the serving end can bring about a connection for it.
 */
export abstract class Keeper<Pipeline extends PipelineEnd = PipelineEnd> implements SessionOwner {
  readonly session: Session
  readonly peer: PeerId
  pipeline!: Pipeline
  protected readonly host: SessionHost
  protected resumes: boolean
  protected trouble: { sinceMs: number; error: PeerlineError } | undefined
  readonly #watch: PathWatch
  #gone: { atMs: number; isSure: boolean } | undefined
  #networkChangedAtMs = -Infinity
  #timer: ReturnType<typeof setTimeout> | undefined
  #search: AbortController | undefined

  constructor(host: SessionHost, connection: Connection) {
    this.host = host
    this.peer = connection.remotePeer
    this.resumes = host.resumeMs > 0
    this.session = new Session(connection, host.pool, this)
    this.#watch = new PathWatch(this.session)
  }

  /** Whether anything would be lost with the session. */
  get isNeeded(): boolean {
    return this.pipeline.callCount > 0 || this.session.hasUnacknowledged
  }

  get waitedMs(): number | undefined {
    return this.trouble && Math.round(performance.now() - this.trouble.sinceMs)
  }

  /** A new connection to the peer has opened, in either direction. */
  onConnection(_connection: Connection): void {
    if (!this.resumes || !this.isNeeded) return
    // A refusal at the old address is no verdict on a peer that has since been reached.
    if (this.#gone !== undefined) this.#gone.atMs = performance.now() + GONE_AFTER_MS
    this.#watch.probe()
    this.review()
  }

  /** The machine's network has changed, or it has woken. */
  onOnline(): void {
    this.#networkChangedAtMs = performance.now()
    if (this.#gone?.isSure === false) this.#gone = undefined
    if (!this.resumes || !this.isNeeded) return
    this.#watch.probe(true)
    this.#stopSearch()
    this.review()
  }

  onActive(): void {
    if (this.#timer !== undefined) return
    this.#watch.restart()
    this.#schedule()
  }

  onPathLost(error: PeerlineError | undefined): void {
    if (error === undefined || error.code === 'refused' || !this.resumes || this.host.isClosing)
      return this.session.end(error)
    const { connection } = this.session
    // A path that ends as this machine changes networks says nothing of the peer.
    const isExplained = error.code === 'relay-limit' || performance.now() - this.#networkChangedAtMs < GONE_AFTER_MS
    const wasSudden = this.trouble === undefined && !this.#watch.isOverdue && !isExplained
    if (wasSudden && !showsRefusal(connection)) this.#gone = { atMs: performance.now() + GONE_AFTER_MS, isSure: false }
    this.beginTrouble(error)
    this.host.onWaiting(this)
    this.review()
  }

  onEnded(): void {
    clearTimeout(this.#timer)
    this.#search?.abort()
    this.host.onEnded(this)
  }

  /** Whether a connection should be dialed now. */
  protected abstract wantsConnection(): boolean
  protected abstract minPauseMs(searchedMs: number, failedCount: number): number
  protected abstract givenAddresses(): Multiaddr[]
  /** The role's own part of each review. */
  protected abstract consider(): void

  protected onDialFailed(): void {}

  /** Starts on `path`, which the peer has taken too. */
  protected moveTo(path: Path, peerReceivedBytes: number, peerSentBytes?: number): void {
    const { session, trouble, peer } = this
    const from = session.connection
    const wasSilent =
      trouble !== undefined && session.path !== undefined && from !== path.connection && this.#watch.isSilent()
    session.moveTo(path, peerReceivedBytes, peerSentBytes)
    path.carrier.stream.onConnectionClosing = () => this.#onConnectionClosing(path)
    this.#endTrouble()
    this.#watch.restart()
    this.#schedule()
    // It would still be chosen for new calls, until its keep-alive ends it.
    if (wasSilent) {
      from.abort(new PeerlineError('connection-closed', 'the peer answers on a new connection only'))
    }
    if (from === path.connection && trouble === undefined) return
    const waitedMs = trouble ? performance.now() - trouble.sinceMs : 0
    this.host.emit('session:move', { peer, from: from.remoteAddr, to: path.connection.remoteAddr, waitedMs })
  }

  protected noteLimit(): void {
    this.session.relayLimitBytes = this.resumes ? limitBytesOf(this.session.connection) : undefined
  }

  protected beginTrouble(error: PeerlineError): void {
    const isNew = this.trouble === undefined
    this.trouble = { sinceMs: this.trouble?.sinceMs ?? performance.now(), error }
    const { peer, session } = this
    if (isNew && this.isNeeded) this.host.emit('session:wait', { peer, from: session.connection.remoteAddr, error })
  }

  /** Acts on how things stand now. */
  protected review(): void {
    if (this.session.isEnded) return
    if (this.trouble !== undefined) this.#giveUpIfDue(this.trouble)
    if (!this.session.isEnded && this.resumes && !this.host.isClosing) this.consider()
    if (this.session.isEnded) return
    if (this.resumes && !this.host.isClosing && this.isNeeded && this.wantsConnection()) this.#startSearch()
    else this.#stopSearch()
    if (this.trouble !== undefined || this.isNeeded) this.#schedule()
  }

  #schedule(): void {
    if (this.session.isEnded) return
    this.#timer ??= setTimeout(this.#tick, TICK_MS)
    // A call that waits for a path may have nothing else that keeps the process alive.
    this.#timer[this.trouble !== undefined && this.pipeline.callCount > 0 ? 'ref' : 'unref']?.()
  }

  readonly #tick = (): void => {
    const { session } = this
    this.#timer = undefined
    session.acknowledge()
    if (this.resumes && session.path !== undefined && (this.isNeeded || this.trouble !== undefined)) {
      if (!this.#watch.isSilent()) this.#endTrouble()
      else if (this.trouble === undefined)
        this.beginTrouble(new PeerlineError('connection-closed', 'the peer has stopped answering'))
    }
    this.review()
  }

  #endTrouble(): void {
    if (this.trouble === undefined) return
    this.trouble = undefined
    this.#gone = undefined
    this.#stopSearch()
  }

  #giveUpIfDue({ sinceMs, error }: { sinceMs: number; error: PeerlineError }): void {
    const { session, host } = this
    const nowMs = performance.now()
    if (this.#gone !== undefined && nowMs >= this.#gone.atMs) {
      if (this.#gone.isSure || !this.#hasLostRelay()) return session.abort(error)
      this.#gone = undefined
    }
    const calls = this.pipeline.calls()
    const limitOf = ({ protocol }: (typeof calls)[number]): number => protocol.resumeMs ?? host.resumeMs
    const late = calls.filter((call) => nowMs - sinceMs >= limitOf(call))
    const tooLate = (limitMs: number): PeerlineError =>
      new PeerlineError(error.code, `${error.message}, and no new path was found within ${limitMs} ms (resumeMs)`, {
        cause: error,
        data: error.data,
      })
    if (late.length === calls.length && nowMs - sinceMs >= host.resumeMs) {
      return session.abort(tooLate(Math.max(host.resumeMs, ...new Set(calls.map(limitOf)))))
    }
    for (const call of late) call.fail(tooLate(limitOf(call)))
  }

  /** Whether the path went through a relay whose own connection has ended too, which says nothing of the peer. */
  #hasLostRelay(): boolean {
    const { direct, remoteAddr, timeline } = this.session.connection
    if (direct) return false
    const parts = remoteAddr.getComponents()
    const relay = parts[parts.findIndex(({ name }) => name === 'p2p-circuit') - 1]?.value
    return (
      relay === undefined ||
      !this.host.connectionsTo(parseTarget(relay).peer as PeerId).some((link) => link.timeline.open <= timeline.open)
    )
  }

  /** This host hangs up on purpose. Unless it keeps another connection to the peer, that ends the session. */
  #onConnectionClosing(path: Path): void {
    const hasOther = this.host.connectionsTo(this.peer).some((other) => other !== path.connection)
    if (path === this.session.path && !(hasOther && this.resumes)) void this.session.close()
  }

  #startSearch(): void {
    if (this.#search !== undefined) return
    const search = new AbortController()
    this.#search = search
    const onRefused = (isAllTried: boolean): void => {
      if (this.trouble === undefined || this.#search !== search) return
      const atMs = performance.now() + (isAllTried ? REFUSED_GRACE_MS : GONE_AFTER_MS)
      this.#gone = { atMs: Math.min(atMs, this.#gone?.atMs ?? Infinity), isSure: true }
    }
    const onRoundFailed = (): void => this.onDialFailed()
    const { dialer } = this.host
    const init = { dialer, last: this.session.connection, given: this.givenAddresses(), onRefused, onRoundFailed }
    void searchForPath({ ...init, minPauseMs: this.minPauseMs.bind(this) }, search.signal)
  }

  /** A connection is announced just before its dial ends, and a dial that is given up takes its connection with it. */
  #stopSearch(): void {
    const search = this.#search
    this.#search = undefined
    if (search !== undefined) backgroundTimeout(() => search.abort(), 0)
  }
}
