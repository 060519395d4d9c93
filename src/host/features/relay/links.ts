import type { AbortOptions, Connection, PeerId } from '@libp2p/interface'
import { backgroundTimeout } from '../../../../core/signals.ts'
import { SilenceWatch } from '../../../../protocols/calls/silence.ts'
import { sessionOf } from '../../../../protocols/connection/muxer/yamux-session.ts'
import type { Dialer } from '../../../../transports/dial/dialer.ts'
import { parseTarget, type Target } from '../../../../transports/dial/target.ts'
import type { Components, FeatureContext } from '../../feature.ts'
import { createDirectDialer, directConnections } from '../../toolkit/direct-dialer.ts'

/** The direct connections to relays. One that has frozen is replaced as soon as a connection that carries calls is. */
export class RelayLinks {
  readonly #components: Components
  readonly #dialer: Dialer
  readonly #watches = new WeakMap<Connection, () => void>()

  constructor(components: Components, context: FeatureContext) {
    this.#components = components
    this.#dialer = createDirectDialer(components, context)
  }

  /** Newest first. */
  to(relay?: PeerId): Connection[] {
    return directConnections(this.#components.connectionManager.getConnections(relay))
  }

  async connect(relay: Target, { signal }: AbortOptions = {}): Promise<Connection> {
    return this.#dialer.connect(parseTarget(relay), signal)
  }

  /** Something was just sent on `link`. If the relay now stays silent, it is pinged and then dialed again. */
  expectAnswer(link: Connection): void {
    if (!this.#watches.has(link)) {
      const session = sessionOf(link)
      const watch = session && new SilenceWatch(link, session, this.#dialer)
      const target = parseTarget(link.direction === 'outbound' ? link.remoteAddr : link.remotePeer)
      this.#watches.set(link, () => watch?.onCall({ ...target, peer: link.remotePeer, key: String(link.remotePeer) }))
    }
    this.#watches.get(link)?.()
  }

  /**
   * Checks `link` for as long as `isNeeded`. A relay cannot tell a host that callers no longer get through to it, so
   * the host has to ask.
   */
  keepChecking(link: Connection, intervalMs: number, isNeeded: () => boolean): void {
    const session = sessionOf(link)
    let readCount = session?.readCount
    const check = (): void => {
      if (session === undefined || link.status !== 'open' || !isNeeded()) return
      if (session.readCount === readCount) {
        this.expectAnswer(link)
        void session.ping()
      }
      readCount = session.readCount
      backgroundTimeout(check, intervalMs / 2)
    }
    check()
  }
}
