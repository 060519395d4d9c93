import type { Connection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { PeerlineError } from '../../../core/errors.ts'
import type { OpenedStream } from '../../connection/negotiation/opener.ts'
import type { PipelineCaller } from '../wires/pipeline/caller.ts'
import { connectionClosed } from '../wires/pipeline/carrier.ts'
import { isNearLimit } from './circuit-limits.ts'
import { Keeper, type SessionHost } from './keeper.ts'
import { Path } from './path.ts'
import { newSessionId, type SessionRecord } from './records.ts'

const FIRST_ANSWER_WAIT_MS = 3000
const MAX_ANSWER_WAIT_MS = 24_000
const RETRY_CONNECTION_MS = 5000
/** A peer that lets this many connections in a row end without an answer does not want the session. */
const MAX_FAILED_ATTEMPTS = 4
const BRISK_SEARCH_MS = 120_000
const CALM_PAUSE_MS = 4000

/** An offer to go on over another connection. */
interface Attempt {
  connection: Connection
  startedAtMs: number
  controller: AbortController
  path: Path | undefined
  over: PromiseWithResolvers<void>
}

export type OpenStream = (connection: Connection, signal: AbortSignal) => Promise<OpenedStream>

/** The calling end of a session. It starts each path, and leaves the old one only when the new one has answered. */
export class CallingKeeper extends Keeper<PipelineCaller> {
  readonly #open: OpenStream
  readonly #id = newSessionId()
  /** Only the second clock runs while the machine sleeps. */
  readonly #startedAt = { ms: performance.now(), epochMs: Date.now() }
  /** When each connection that has failed may be tried again. */
  readonly #retryAtMs = new WeakMap<Connection, number>()
  #attempt: Attempt | undefined
  #pathNumber = 0
  #failedCount = 0
  #answerWaitMs = FIRST_ANSWER_WAIT_MS
  #isWelcomed = false

  constructor(host: SessionHost, connection: Connection, open: OpenStream) {
    super(host, connection)
    this.#open = open
  }

  /** Calls that wait for the peer's rate limit would be lost too. */
  override get isNeeded(): boolean {
    return super.isNeeded || this.pipeline.listener.hasWaiting
  }

  /** Calls may follow at once, before the peer has answered. */
  begin(opened: OpenedStream): void {
    const path = new Path(opened, this.session.connection)
    this.moveTo(path, 0)
    this.#sayHello(path, true)
    this.noteLimit()
    path.listen(this.session)
  }

  /** Resolves when an attempt to move to `connection` is over. It gives no promise if there is none. */
  untilTried(connection: Connection): Promise<void> | undefined {
    return this.#attempt?.connection === connection ? this.#attempt.over.promise : undefined
  }

  onWelcome(resumes: boolean): void {
    this.#isWelcomed = true
    this.resumes &&= resumes
    this.noteLimit()
  }

  override onPathLost(error: PeerlineError | undefined): void {
    if (this.isNeeded) super.onPathLost(error)
    else this.session.end(error)
  }

  override onEnded(): void {
    this.#endAttempt()
    super.onEnded()
  }

  protected wantsConnection(): boolean {
    const attempt = this.#attempt
    if (this.trouble === undefined) return attempt === undefined && isNearLimit(this.session.connection)
    return attempt === undefined || !this.#isFresh(attempt.connection)
  }

  protected minPauseMs(searchedMs: number): number {
    return searchedMs < BRISK_SEARCH_MS ? 0 : CALM_PAUSE_MS
  }

  protected givenAddresses(): Multiaddr[] {
    const targets = new Set(this.pipeline.calls().map(({ destination }) => destination))
    return [...targets].flatMap((target) => ('addresses' in target ? target.addresses : []))
  }

  /** A peer that has never answered may be turning this host away, so it is not waited for. */
  protected override onDialFailed(): void {
    if (!this.#isWelcomed) this.#countFailure()
  }

  protected consider(): void {
    if (this.#isSurplus) return void this.session.close()
    const attempt = this.#attempt
    if (attempt !== undefined && performance.now() - attempt.startedAtMs >= this.#answerWaitMs) {
      this.#answerWaitMs = Math.min(2 * this.#answerWaitMs, MAX_ANSWER_WAIT_MS)
      this.#giveUpOn(attempt)
    }
    const next = this.isNeeded ? this.#nextConnection() : undefined
    if (next === undefined) return
    // An older connection may well have died with the path.
    const current = this.#attempt?.connection
    if (current === undefined || (this.trouble && !this.#isFresh(current) && this.#isFresh(next)))
      void this.#try(next, false)
  }

  /** Sessions from several connections can move to the same one, where new calls need only one of them. */
  get #isSurplus(): boolean {
    return !this.isNeeded && this.trouble === undefined && this.host.callersOn(this.session.connection).length > 1
  }

  /** In trouble, any other connection. Else only a direct one in place of a circuit, or a newer circuit. */
  #nextConnection(): Connection | undefined {
    const { connection, path } = this.session
    if (this.trouble === undefined && (connection.direct || !this.#isWelcomed)) return undefined
    const nowMs = performance.now()
    const usable = this.host
      .connectionsTo(this.peer)
      .filter((each) => each !== path?.connection && nowMs >= (this.#retryAtMs.get(each) ?? 0))
    if (this.trouble === undefined) {
      return (
        usable.findLast(({ direct }) => direct) ??
        usable.findLast(({ timeline }) => timeline.open > connection.timeline.open)
      )
    }
    const fresh = usable.filter((each) => this.#isFresh(each))
    const choices = fresh.length > 0 ? fresh : usable
    return choices.findLast(({ direct }) => direct) ?? choices.at(-1)
  }

  /** Whether a connection has opened since the trouble began. */
  #isFresh({ timeline }: Connection): boolean {
    return Date.now() - (timeline.upgraded ?? timeline.open) <= performance.now() - (this.trouble?.sinceMs ?? 0) + 1
  }

  async #try(connection: Connection, isNew: boolean): Promise<void> {
    const previous = this.#attempt
    const over = previous?.connection === connection ? previous.over : Promise.withResolvers<void>()
    if (previous?.over === over) previous.path?.drop(connectionClosed())
    else this.#endAttempt()
    const attempt: Attempt = {
      connection,
      startedAtMs: performance.now(),
      controller: new AbortController(),
      path: undefined,
      over,
    }
    this.#attempt = attempt
    const opened = await this.#open(connection, attempt.controller.signal).catch((error: PeerlineError) => {
      if (this.#attempt === attempt) this.#onFailed(attempt, error.code === 'unsupported-protocol' ? undefined : error)
    })
    if (!opened) return
    if (this.#attempt !== attempt) return opened.stream.abort(connectionClosed())
    const path = new Path(opened, connection)
    attempt.path = path
    this.#sayHello(path, isNew)
    path.listen({
      onRecord: (_path, record) => this.#onAnswer(attempt, path, record),
      onPathEnd: (_path, error) => this.#onFailed(attempt, error),
    })
  }

  #sayHello(path: Path, isNew: boolean): void {
    const { session, resumes } = this
    // A cancel that was made meanwhile then belongs to what the peer catches up on before it starts a handler.
    if (!isNew) this.pipeline.writer.flushControl()
    const [sentBytes, { receivedBytes }] = [session.backlog.writtenBytes, session]
    path.send({ type: 'hello', id: this.#id, pathNumber: this.#pathNumber++, isNew, resumes, sentBytes, receivedBytes })
  }

  #onAnswer(attempt: Attempt, path: Path, record: SessionRecord): void {
    if (record.type === 'unknown') {
      const ageMs = Math.max(performance.now() - this.#startedAt.ms, Date.now() - this.#startedAt.epochMs)
      // Only a peer that cannot have had the session may be sent its calls from the start.
      const isUnheard = !this.#isWelcomed && record.sureForMs > ageMs * 1.001 + 1
      return isUnheard ? void this.#try(attempt.connection, true) : this.#onStranger(attempt)
    }
    if (record.type !== 'welcome') return this.#onStranger(attempt)
    this.moveTo(path, record.receivedBytes)
    attempt.path = undefined
    this.#failedCount = 0
    this.#answerWaitMs = FIRST_ANSWER_WAIT_MS
    this.#endAttempt()
    this.onWelcome(record.resumes)
    this.session.dropPrevious()
    this.session.resend()
    this.review()
  }

  /** The peer's id leads to a process that does not have the session. The one that has it may still be running. */
  #onStranger({ connection }: Attempt): void {
    this.#retryAtMs.set(connection, Infinity)
    this.#endAttempt()
    if (this.trouble === undefined) return
    this.session.abort(new PeerlineError('connection-closed', 'the peer has restarted, or has given its calls up'))
  }

  #onFailed(attempt: Attempt, error: PeerlineError | undefined): void {
    if (error === undefined) return this.#onStranger(attempt)
    if (error.code === 'refused' && this.trouble) return this.session.end(error)
    this.#giveUpOn(attempt)
    this.#countFailure()
    this.review()
  }

  #countFailure(): void {
    if (++this.#failedCount >= MAX_FAILED_ATTEMPTS && this.trouble) this.session.abort(this.trouble.error)
  }

  /** The peer may have moved to the attempt's path, so the old one needs a new start too. */
  #giveUpOn({ connection, path }: Attempt): void {
    this.#retryAtMs.set(connection, performance.now() + RETRY_CONNECTION_MS)
    this.#endAttempt()
    if (path === undefined || this.session.path === undefined) return
    this.session.dropPath()
    this.beginTrouble(this.trouble?.error ?? connectionClosed())
  }

  #endAttempt(): void {
    const attempt = this.#attempt
    this.#attempt = undefined
    attempt?.controller.abort()
    attempt?.path?.drop(connectionClosed())
    attempt?.over.resolve()
  }
}
