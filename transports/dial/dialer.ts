import type { Connection, ConnectionGater, PeerId, PeerRouting, PeerStore } from '@libp2p/interface'
import type { ConnectionManager, TransportManager } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'
import { wholeNumber } from '../../core/checks.ts'
import { messageOf, PeerlineError } from '../../core/errors.ts'
import { printable } from '../../core/printable.ts'

import { abortError, untilAborted, withTimeout } from '../../core/signals.ts'

import { isInProcess } from '../memory/transport.ts'

import { withPeerId } from './address.ts'
import { addressError } from './dial-errors.ts'
import { type AddressSource, DialRace } from './race.ts'
import { type ParsedTarget, transportsOf } from './target.ts'

const DEFAULT_DIAL_TIMEOUT_MS = 15_000
const MAX_DIALS_AT_ONCE = 4096
const MAX_LOOKUPS = 8
/** Peer routing has this long to find a better address, before guesses are tried. */
const GUESS_AFTER_MS = 1000

export interface DialerComponents {
  peerId: PeerId
  peerStore: PeerStore
  peerRouting: PeerRouting
  connectionGater: ConnectionGater
  connectionManager: ConnectionManager
  transportManager: TransportManager
}

export interface DialerOptions {
  dialTimeoutMs?: number
  /** Addresses to try besides those in libp2p's peer store. */
  knownAddresses?: (peer: PeerId) => Multiaddr[]
  /** Addresses to try last, for a target that is only a peer id. */
  guessAddresses?: (peer: PeerId) => Multiaddr[]
  /** For errors: the names of peers, by their ids. */
  names?: ReadonlyMap<string, string>
  resolveDnsaddr: (address: Multiaddr, options: { signal: AbortSignal }) => Promise<Multiaddr[]>
}

/**
 * Connects to peers through libp2p's transports. It stands in for libp2p's dial queue, which tries one address at a
 * time and keeps no cause for each.
 */
export class Dialer {
  readonly #components: DialerComponents
  readonly #connectionManager: ConnectionManager
  readonly #options: DialerOptions
  readonly #timeoutMs: number
  readonly #dials = new Map<string, { race: DialRace; callers: number; targets: WeakSet<ParsedTarget> }>()
  /** Connections to targets that named no peer, by the target's key. */
  readonly #anonymous = new Map<string, Connection>()

  constructor(components: DialerComponents, options: DialerOptions) {
    this.#components = components
    this.#connectionManager = components.connectionManager
    this.#options = options
    this.#timeoutMs = wholeNumber('dialTimeoutMs', options.dialTimeoutMs ?? DEFAULT_DIAL_TIMEOUT_MS)
  }

  /** The open connection to use for a target: a direct one if there is one, and the newest of its kind. */
  find(target: ParsedTarget): Connection | undefined {
    const named = target.peer ?? (this.#anonymous.get(target.key) ?? this.#dialedAt(target))?.remotePeer
    if (named === undefined) return undefined
    let best: Connection | undefined
    // A peer that lost its link and dialed again has an older connection here that only seems open.
    for (const connection of this.#connectionManager.getConnections(named)) {
      if (connection.status === 'open' && (connection.direct || !best?.direct)) best = connection
    }
    return best
  }

  /**
   * Gives an open connection other than `beside`, dialing if there is none. A shared dial is cancelled when its last
   * caller leaves.
   */
  async connect(target: ParsedTarget, signal?: AbortSignal, beside?: Connection): Promise<Connection> {
    if (signal?.aborted) throw abortError(signal)
    const open = this.find(target)
    if (open && open !== beside) return open
    let dial = this.#dials.get(target.key)
    if (dial === undefined || dial.race.isOver) {
      dial = { race: this.#startRace(target), callers: 0, targets: new WeakSet() }
      this.#dials.set(target.key, dial)
    }
    if (!dial.targets.has(target)) this.#addSources(dial.race, target)
    dial.targets.add(target)
    dial.callers++
    try {
      return await untilAborted(dial.race.connection, signal)
    } catch (error) {
      // A peer that cannot be dialed may have dialed us meanwhile.
      const inbound = signal?.aborted ? undefined : this.find(target)
      if (inbound && inbound !== beside) return inbound
      throw error
    } finally {
      if (--dial.callers === 0) {
        if (!dial.race.isOver) dial.race.fail(new PeerlineError('aborted', 'nobody waits for this dial'))
        if (this.#dials.get(target.key) === dial) this.#dials.delete(target.key)
      }
    }
  }

  /** Fails every dial in progress. */
  stop(): void {
    for (const { race } of this.#dials.values()) race.fail(new PeerlineError('host-closed', 'the host is closed'))
  }

  #startRace(target: ParsedTarget): DialRace {
    const { peer, key } = target
    if (peer?.equals(this.#components.peerId)) throw new PeerlineError('dial-failed', `${peer} is this host itself`)
    if (this.#dials.size >= MAX_DIALS_AT_ONCE) {
      throw new PeerlineError('throttled', `${MAX_DIALS_AT_ONCE} dials are in progress already`)
    }
    const dial = (address: Multiaddr, signal: AbortSignal): Promise<Connection> => this.#dial(target, address, signal)
    const lookUp = peer && !target.skipsLookUp ? this.#lookUp(peer, target.addresses.length === 0) : undefined
    return new DialRace(this.#options.names?.get(key) ?? key, dial, this.#timeoutMs, lookUp)
  }

  #lookUp(peer: PeerId, mayGuess: boolean): AddressSource {
    const route = this.#source(peer, (signal) => this.#route(peer, signal))
    return async (signal, add, report) => {
      const routed = route(signal, add, report)
      await withTimeout('peer routing', GUESS_AFTER_MS, signal, () => routed).catch(() => {})
      if (mayGuess) add(addressedTo(peer, this.#options.guessAddresses?.(peer) ?? []))
      await routed
    }
  }

  #addSources(race: DialRace, { peer, addresses }: ParsedTarget): void {
    race.search(this.#source(peer, async () => (addresses.length > 0 || !peer ? addresses : this.#stored(peer))))
  }

  async #stored(peer: PeerId): Promise<Multiaddr[]> {
    const record = await this.#components.peerStore.get(peer).catch(() => undefined)
    return [...(this.#options.knownAddresses?.(peer) ?? []), ...(record?.addresses.map((a) => a.multiaddr) ?? [])]
  }

  async #route(peer: PeerId, signal: AbortSignal): Promise<Multiaddr[]> {
    try {
      const found = await this.#components.peerRouting.findPeer(peer, { signal, useCache: false })
      return this.#believable(found.multiaddrs)
    } catch (cause) {
      if ((cause as Error).name === 'NoPeerRoutersError') return []
      throw new PeerlineError('dial-failed', `peer routing: ${printable(messageOf(cause))}`, { cause })
    }
  }

  /** What others say cannot name a host in this process. */
  #believable(addresses: Multiaddr[]): Multiaddr[] {
    return addresses.filter((address) => !isInProcess(address, this.#components.transportManager))
  }

  /** Makes what `find` gives ready to dial: each dnsaddr resolved, other peers left out, the peer's id appended. */
  #source(peer: PeerId | undefined, find: (signal: AbortSignal) => Promise<Multiaddr[]>): AddressSource {
    return async (signal, add, report) => {
      const found = await find(signal)
      const isDnsaddr = (address: Multiaddr): boolean => address.getComponents().some(({ name }) => name === 'dnsaddr')
      add(
        addressedTo(
          peer,
          found.filter((address) => !isDnsaddr(address)),
        ),
      )
      const lookups = found
        .filter(isDnsaddr)
        .slice(0, MAX_LOOKUPS)
        .map(async (address) => {
          try {
            const resolved = addressedTo(
              peer,
              this.#believable(await this.#options.resolveDnsaddr(address, { signal })),
            )
            if (resolved.length === 0) throw new Error('no record leads to this peer')
            add(resolved)
          } catch (error) {
            report(addressError(address, error))
          }
        })
      await Promise.all(lookups)
    }
  }

  async #dial({ peer, key }: ParsedTarget, address: Multiaddr, signal: AbortSignal): Promise<Connection> {
    const { connectionGater: gater, transportManager } = this.#components
    if ((peer && (await gater.denyDialPeer?.(peer))) || (await gater.denyDialMultiaddr?.(address))) {
      throw new Error('this host does not allow dialing it')
    }
    const connection = await transportManager.dial(address, { signal })
    if (peer === undefined) this.#remember(key, connection)
    else if (!peer.equals(connection.remotePeer)) {
      // libp2p leaves this check to a transport that has a handshake of its own.
      const error = new Error(`dialed ${peer} but connected to ${connection.remotePeer}`)
      connection.abort(error)
      throw error
    }
    return connection
  }

  /** A connection that was dialed at one of the addresses of a target that names no peer. */
  #dialedAt({ addresses, key }: ParsedTarget): Connection | undefined {
    const wanted = new Set(addresses.map(String))
    const connection = this.#connectionManager
      .getConnections()
      .findLast(
        ({ direction, status, remoteAddr }) =>
          direction === 'outbound' && status === 'open' && wanted.has(String(remoteAddr).replace(/\/p2p\/\w+$/, '')),
      )
    if (connection) this.#remember(key, connection)
    return connection
  }

  #remember(key: string, connection: Connection): void {
    this.#anonymous.set(key, connection)
    connection.addEventListener('close', () => this.#anonymous.get(key) === connection && this.#anonymous.delete(key))
  }
}

function addressedTo(peer: PeerId | undefined, addresses: Multiaddr[]): Multiaddr[] {
  if (peer === undefined) return addresses
  const id = peer.toString()
  return transportsOf(id, addresses).map((transport) => withPeerId(transport, id))
}
