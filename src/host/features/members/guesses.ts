import type { Connection } from '@libp2p/interface'
import { RecentMap } from '../../../../core/recent-map.ts'

const MAX_GUESSES = 5
const WINDOW_MS = 60_000
const MAX_GUESSERS = 4096

/** Counts wrong tickets for each peer, and for each IP or relay that they come through. */
export class Guesses {
  readonly #counts = new RecentMap<string, { count: number; sinceMs: number }>(MAX_GUESSERS)

  /** Only a peer's own guesses shut it out, or anyone could keep the invited peer from joining through a relay. */
  isShutOut({ remotePeer }: Connection): boolean {
    return this.#of(`${remotePeer}`).count >= MAX_GUESSES
  }

  /** Counts a wrong ticket, and tells whether its source has tried too many. */
  note({ remotePeer, remoteAddr }: Connection): boolean {
    const source = remoteAddr.getComponents()[0]?.value ?? ''
    this.#of(`${remotePeer}`).count++
    return ++this.#of(source).count > MAX_GUESSES
  }

  #of(key: string): { count: number } {
    const known = this.#counts.get(key)
    if (known && performance.now() - known.sinceMs < WINDOW_MS) return known
    const fresh = { count: 0, sinceMs: performance.now() }
    this.#counts.set(key, fresh)
    return fresh
  }
}
