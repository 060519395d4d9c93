import type { PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { wholeNumber } from '../../../core/checks.ts'
import { messageOf } from '../../../core/errors.ts'
import { onOnline } from '../../../core/signals.ts'
import { readAddress } from '../../../transports/dial/address.ts'
import type { Roster } from '../../../transports/dial/roster.ts'
import { type ParsedTarget, parseTarget, peerOf, type Target } from '../../../transports/dial/target.ts'
import type { BaseHost } from '../host.ts'

const FIRST_DELAY_MS = 500
const MAX_DELAY_MS = 60_000
/** A connection that ends sooner counts as a failure, so that a peer that hangs up at once is not hammered. */
const STEADY_MS = 10_000
const MAX_LISTED_PEERS = 64

/** Peers that a host dials at once, and again whenever it has no connection to them. */
export interface KeptPeers {
  /** Keeps a peer, in place of any earlier target for it. The target must name its id. */
  add(target: Target): void
  /** Stops redialing, and tells whether the peer was kept. An open connection stays. */
  delete(peer: Target): boolean
  /** `lastError` is why the latest dial failed, until one succeeds. */
  list(): { peer: PeerId; isConnected: boolean; lastError?: string }[]
}

interface Entry {
  peer: PeerId
  target: Target
  failures: number
  isDialing: boolean
  lastError?: string
  timer?: ReturnType<typeof setTimeout>
}

/** libp2p's own `keep-alive` tag gives up after five tries, and never retries a peer that was down at the start. */
export class Redialer implements KeptPeers {
  readonly #entries = new Map<string, Entry>()
  /** Set while the host runs. */
  #host: BaseHost | undefined
  #stopWatchingNetwork: (() => void) | undefined

  readonly #roster: Roster

  constructor(roster: Roster) {
    this.#roster = roster
  }

  attach(host: BaseHost): void {
    host.libp2p.addEventListener('start', () => {
      this.#host = host
      this.#stopWatchingNetwork = onOnline(() => this.#dialAll())
      this.#dialAll()
    })
    host.on('connection:close', ({ remotePeer, timeline }) => {
      const entry = this.#entries.get(remotePeer.toString())
      if (entry === undefined || entry.isDialing) return
      if (Date.now() - timeline.open >= STEADY_MS) entry.failures = 0
      this.#retryIfLost(entry)
    })
  }

  add(given: Target): void {
    const target = this.#roster.unalias(given)
    const entry = { peer: peerOf(target), target, failures: 0, isDialing: false }
    this.delete(target)
    this.#entries.set(entry.peer.toString(), entry)
    void this.#dial(entry)
  }

  delete(peer: Target): boolean {
    const id = peerOf(this.#roster.unalias(peer)).toString()
    clearTimeout(this.#entries.get(id)?.timer)
    return this.#entries.delete(id)
  }

  list(): ReturnType<KeptPeers['list']> {
    return [...this.#entries.values()].map(({ peer, lastError }) => {
      const isConnected = this.#host?.isConnected(peer) ?? false
      return { peer, isConnected, lastError: isConnected ? undefined : lastError }
    })
  }

  stop(): void {
    this.#host = undefined
    this.#stopWatchingNetwork?.()
    for (const { timer } of this.#entries.values()) clearTimeout(timer)
  }

  #dialAll(): void {
    for (const entry of this.#entries.values()) {
      entry.failures = 0
      clearTimeout(entry.timer)
      if (!entry.isDialing) void this.#dial(entry)
    }
  }

  async #dial(entry: Entry): Promise<void> {
    const host = this.#host
    if (host === undefined) return
    entry.isDialing = true
    try {
      // The peer may have moved to an address that it told of earlier, or that the DHT knows.
      const mayHaveMoved = entry.failures > 0 && parseTarget(entry.target).addresses.length > 0
      await host.connect(entry.target).catch((error) => {
        if (!mayHaveMoved) throw error
        return host.connect(entry.peer).catch(() => Promise.reject(error))
      })
      entry.lastError = undefined
    } catch (error) {
      entry.lastError = messageOf(error)
    }
    entry.isDialing = false
    this.#retryIfLost(entry)
  }

  #retryIfLost(entry: Entry): void {
    const isWanted = this.#entries.get(entry.peer.toString()) === entry
    if (!isWanted || this.#host === undefined || this.#host.isConnected(entry.peer)) return
    const ceilingMs = Math.min(MAX_DELAY_MS, FIRST_DELAY_MS * 2 ** entry.failures++)
    clearTimeout(entry.timer)
    // The jitter keeps many peers of one restarted node from coming back in the same instant.
    entry.timer = setTimeout(() => void this.#dial(entry), ceilingMs * (0.5 + Math.random() / 2))
  }
}

/** Reads an option that lists peers to stay connected to. It gives one target for each peer, with all its addresses. */
export function peerList(name: string, list: readonly (Multiaddr | string)[] = []): ParsedTarget[] {
  const byPeer = new Map<string, Multiaddr[]>()
  for (const address of list.map((each) => readAddress(each))) {
    const id = peerOf(address).toString()
    byPeer.set(id, [...(byPeer.get(id) ?? []), address])
  }
  wholeNumber(`the number of peers in ${name}`, byPeer.size, 0, MAX_LISTED_PEERS)
  return [...byPeer.values()].map(parseTarget)
}
