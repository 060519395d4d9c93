import type { Connection } from '@libp2p/interface'
import { PeerlineError } from '../../core/errors.ts'
import { backgroundTimeout } from '../../core/signals.ts'
import type { Dialer } from '../../transports/dial/dialer.ts'
import type { ParsedTarget } from '../../transports/dial/target.ts'
import type { YamuxSession } from '../connection/muxer/yamux-session.ts'

/** The peer is pinged when nothing has come from it for this long after a call. */
const SILENCE_MS = 1000
/** It is dialed again when nothing has come for this long, or for longer on a link that is known to pause. */
const REDIAL_MS = 2500
const LISTEN_INTERVAL_MS = 100

/**
 * Notices a connection that has died without a word, long before its keep-alive would. It dials beside a connection
 * that leaves a call and then a ping unanswered. Only a peer that answers the new dial loses the old connection, so a
 * busy peer costs no call. A slow link is not silent, since the muxer places pings all through what it sends.
 */
export class SilenceWatch {
  readonly #connection: Connection
  readonly #session: YamuxSession
  readonly #dialer: Dialer
  #target: ParsedTarget | undefined
  #lastCallAtRead = 0
  #isWatching = false

  constructor(connection: Connection, session: YamuxSession, dialer: Dialer) {
    this.#connection = connection
    this.#session = session
    this.#dialer = dialer
  }

  onCall(target: ParsedTarget): void {
    this.#target = target
    this.#lastCallAtRead = this.#session.readCount
    if (this.#isWatching) return
    this.#isWatching = true
    void this.#watch()
  }

  async #watch(): Promise<void> {
    do {
      const readCount = this.#session.readCount
      const isSilent = (): boolean => this.#session.readCount === readCount && this.#connection.status === 'open'
      await pause(SILENCE_MS)
      if (!isSilent()) continue
      const { silentMs, longestPauseMs } = this.#session
      void this.#session.ping()
      await pause(Math.max(REDIAL_MS, longestPauseMs) - Math.min(Math.max(SILENCE_MS, silentMs), 2 * SILENCE_MS))
      if (isSilent()) await this.#dialBeside(isSilent)
      if (isSilent()) break
    } while (this.#isOwedAnswer() && this.#connection.status === 'open')
    this.#isWatching = false
  }

  #isOwedAnswer(): boolean {
    return this.#lastCallAtRead === this.#session.readCount || this.#session.silentMs > 0
  }

  async #dialBeside(isSilent: () => boolean): Promise<void> {
    const heard = new AbortController()
    const listening = setInterval(() => isSilent() || heard.abort(), LISTEN_INTERVAL_MS)
    try {
      const target = { ...(this.#target as ParsedTarget), peer: this.#connection.remotePeer }
      await this.#dialer.connect(target, heard.signal, this.#connection)
      if (isSilent())
        this.#connection.abort(new PeerlineError('connection-closed', 'the peer answers on a new connection only'))
    } catch {
      // The keep-alive has the last word on a peer that cannot be reached at all.
    } finally {
      clearInterval(listening)
    }
  }
}

function pause(durationMs: number): Promise<void> {
  return new Promise((resolve) => backgroundTimeout(resolve, durationMs))
}
