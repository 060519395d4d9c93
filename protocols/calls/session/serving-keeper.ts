import type { Connection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { sessionOf as muxerOf } from '../../connection/muxer/yamux-session.ts'
import { connectionClosed } from '../wires/pipeline/carrier.ts'
import type { PipelineServer } from '../wires/pipeline/server.ts'
import { Keeper, type SessionHost } from './keeper.ts'
import type { Path } from './path.ts'
import type { Hello } from './records.ts'

/** The caller's own dial goes first, so that the two ends seldom make a connection each. */
const DIAL_AFTER_MS = 250
/** A peer that answers on a new connection for this long, and does not resume, no longer has the session. */
const RESUME_WITHIN_MS = 8000
const BRISK_SEARCH_MS = 30_000
const CALM_PAUSE_MS = 15_000
/** Any caller can list addresses and fall silent, so a long list must not make for a flood of dials. */
const PAUSE_FOR_ADDRESS_MS = 250

/** The serving end of a session. It follows the caller to each new path. */
export class ServingKeeper extends Keeper<PipelineServer> {
  readonly key: string
  #pathNumber = -1
  #newest: { connection: Connection; openedAtMs: number } | undefined

  constructor(host: SessionHost, connection: Connection, key: string) {
    super(host, connection)
    this.key = key
  }

  /** The memory that the session holds beside its calls, roughly. */
  get keptBytes(): number {
    return this.session.backlog.costBytes + this.pipeline.boundBytes
  }

  onHello(path: Path, { pathNumber, resumes, sentBytes, receivedBytes }: Hello): void {
    if (pathNumber <= this.#pathNumber) return path.drop(connectionClosed())
    this.moveTo(path, receivedBytes, sentBytes)
    this.#pathNumber = pathNumber
    this.#newest = undefined
    this.resumes &&= resumes
    this.noteLimit()
    path.send({ type: 'welcome', resumes: this.resumes, receivedBytes: this.session.receivedBytes })
    this.session.resend()
  }

  override onConnection(connection: Connection): void {
    this.#newest = { connection, openedAtMs: performance.now() }
    super.onConnection(connection)
  }

  protected wantsConnection(): boolean {
    const isDue = this.trouble !== undefined && performance.now() - this.trouble.sinceMs >= DIAL_AFTER_MS
    return isDue && this.#answering() === undefined
  }

  protected minPauseMs(searchedMs: number, failedCount: number): number {
    return searchedMs < BRISK_SEARCH_MS ? failedCount * PAUSE_FOR_ADDRESS_MS : CALM_PAUSE_MS
  }

  protected givenAddresses(): Multiaddr[] {
    return []
  }

  protected consider(): void {
    const answering = this.#answering()
    if (this.trouble === undefined || answering === undefined) return
    void muxerOf(answering.connection)?.ping()
    const sinceMs = Math.max(answering.openedAtMs, this.trouble.sinceMs)
    if (performance.now() - sinceMs >= RESUME_WITHIN_MS) this.session.abort(this.trouble.error)
  }

  /** The connection that the peer has made about when the trouble began, or since, if it still answers there. */
  #answering(): { connection: Connection; openedAtMs: number } | undefined {
    const newest = this.#newest
    if (newest?.connection.status !== 'open' || newest.openedAtMs < (this.trouble?.sinceMs ?? 0) - RESUME_WITHIN_MS)
      return undefined
    return (muxerOf(newest.connection)?.silentMs ?? 0) < RESUME_WITHIN_MS / 4 ? newest : undefined
  }
}
