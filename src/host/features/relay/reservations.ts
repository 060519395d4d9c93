import { RELAY_V2_HOP_CODEC } from '@libp2p/circuit-relay-v2'
import { type Connection, type Listener, type ListenerEvents, type PeerId, TypedEventEmitter } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { joinPeerId } from '../../../../core/address/multiaddr.ts'
import { isPublic } from '../../../../core/address/scope.ts'
import { messageOf } from '../../../../core/errors.ts'
import { printable } from '../../../../core/printable.ts'
import { withTimeout } from '../../../../core/signals.ts'
import { transportOf } from '../../../../transports/dial/rank.ts'
import { type ParsedTarget, parseTarget } from '../../../../transports/dial/target.ts'
import type { Components, FeatureContext } from '../../feature.ts'
import type { Reachability } from '../../reach-options.ts'
import { requireProtocol } from '../../toolkit/direct-dialer.ts'
import { publishAddresses } from '../../toolkit/publish-addresses.ts'
import { retryForever, until } from '../../toolkit/retry-loop.ts'
import type { RelayLinks } from './links.ts'

const PICKED_RELAYS = 2
const RESERVE_TIMEOUT_MS = 10_000
/** How long `createHost` waits for the named relays, so that `host.addresses` has theirs from the start. */
const START_WAIT_MS = 3000
const MAX_ADDRESSES_PER_RELAY = 8

export interface RelaySettings {
  named: ParsedTarget[]
  picksRelays: boolean
  /** How long the link to a relay may be silent before it is pinged. */
  checkEveryMs: number
}

interface Slot {
  /** The engine's listener. It holds one reservation, and renews it. */
  listener: Listener
  relay?: PeerId
  isRelayPublic?: boolean
  lastError?: string
  /** Gives up a slot that was added after the start. */
  giveUp?(): void
}

/**
 * Keeps this host's slots on relays. Left to itself, the engine fails the host's start if a named relay is down, and
 * never asks again for a slot that it has lost.
 */
export class RelayReservations extends TypedEventEmitter<ListenerEvents> implements Listener {
  readonly #components: Components
  readonly #context: FeatureContext
  readonly #settings: RelaySettings
  readonly #links: RelayLinks
  readonly #createListener: () => Listener
  readonly #slots: Slot[] = []
  readonly #triedAt = new WeakMap<Connection, number>()

  constructor(
    components: Components,
    context: FeatureContext,
    settings: RelaySettings,
    links: RelayLinks,
    createListener: () => Listener,
  ) {
    super()
    this.#components = components
    this.#context = context
    this.#settings = settings
    this.#links = links
    this.#createListener = createListener
  }

  async listen(): Promise<void> {
    const { closing } = this.#context
    const { named, picksRelays } = this.#settings
    const others = named.filter(({ peer }) => !this.#components.peerId.equals(peer))
    const firstAttempts = others.map((relay) => this.#keep(() => this.#connect(relay), relay.peer))
    for (let count = 0; picksRelays && count < PICKED_RELAYS; count++) void this.#keep((slot) => this.#pick(slot))
    await withTimeout('reserving', START_WAIT_MS, closing, () => Promise.all(firstAttempts)).catch(() => {})
  }

  /** Keeps a slot on each of these too, at the addresses that the host knows for it. */
  async add(relays: PeerId[]): Promise<void> {
    const { closing } = this.#context
    const firstAttempts = relays
      .filter((relay) => !this.wants(relay))
      .map((relay) => this.#keep(() => this.#connect(parseTarget(relay)), relay, true))
    await withTimeout('reserving', START_WAIT_MS, closing, () => Promise.all(firstAttempts)).catch(() => {})
  }

  delete(peer: PeerId): void {
    this.#slots.find(({ relay }) => relay?.equals(peer))?.giveUp?.()
  }

  /**
   * Those who reach a relay over the internet have no use for its private addresses. Browsers can use
   * only the secure WebSockets, so those come first where the list has to be cut.
   */
  getAddrs(): Multiaddr[] {
    return this.#slots.flatMap(({ listener, isRelayPublic }) => {
      const usable = listener.getAddrs().filter((address) => !isRelayPublic || isPublic(address))
      if (usable.length <= MAX_ADDRESSES_PER_RELAY) return usable
      const forBrowsers = usable.filter((address) => transportOf(address.decapsulate('/p2p-circuit')) === 'wss')
      return [...new Set([...forBrowsers.slice(0, 2), ...usable])].slice(0, MAX_ADDRESSES_PER_RELAY)
    })
  }

  updateAnnounceAddrs(): void {}

  async close(): Promise<void> {
    await Promise.all(this.#slots.map(({ listener }) => listener.close()))
  }

  wants(peer: PeerId): boolean {
    return this.#slots.some(({ relay }) => relay?.equals(peer))
  }

  /** Where `peer` would be if it had a slot on the same relays. */
  circuitsTo(peer: PeerId): Multiaddr[] {
    const relays = this.#slots.flatMap(({ relay }) => (relay && !relay.equals(peer) ? [relay] : []))
    return relays.map((relay) => {
      const dialed = this.#links.to(relay).find(({ direction }) => direction === 'outbound')
      return joinPeerId(dialed?.remoteAddr ?? `/p2p/${relay}`, relay.toString()).encapsulate('/p2p-circuit')
    })
  }

  status(): Reachability['relays'] {
    return this.#slots.flatMap(({ relay, listener, lastError }) =>
      relay ? [{ peer: relay, hasSlot: listener.getAddrs().length > 0, lastError }] : [],
    )
  }

  /** Keeps one slot. It resolves when the first attempt is over. */
  #keep(connect: (slot: Slot) => Promise<Connection>, relay?: PeerId, isAdded = false): Promise<void> {
    const givenUp = new AbortController()
    const closing = AbortSignal.any([this.#context.closing, givenUp.signal])
    const slot: Slot = { listener: this.#createListener(), relay }
    if (isAdded) {
      slot.giveUp = () => {
        givenUp.abort()
        this.#slots.splice(this.#slots.indexOf(slot), 1)
        this.#announce()
      }
    }
    const attempted = Promise.withResolvers<void>()
    this.#slots.push(slot)
    slot.listener.addEventListener('listening', () => this.#announce())
    const hold = async (): Promise<void> => {
      const link = await connect(slot)
      this.#links.expectAnswer(link)
      await this.#reserve(slot, link)
      slot.lastError = undefined
      attempted.resolve()
      const isLost = (): boolean => slot.listener.getAddrs().length === 0
      this.#links.keepChecking(link, this.#settings.checkEveryMs, () => !isLost())
      await until(slot.listener, 'listening', closing, isLost)
    }
    void retryForever(closing, hold, (error) => {
      slot.lastError = printable(messageOf(error))
      attempted.resolve()
    })
    return attempted.promise
  }

  #connect({ addresses, key }: ParsedTarget): Promise<Connection> {
    const target = [`/p2p/${key}`, ...addresses]
    return this.#links.connect(target, { signal: this.#context.closing })
  }

  /** Waits for a relay among the peers that this host has dialed, and takes the one that was tried longest ago. */
  async #pick(slot: Slot): Promise<Connection> {
    const { events } = this.#components
    const { closing, identified } = this.#context
    const isCandidate = (connection: Connection): boolean =>
      connection.direction === 'outbound' &&
      identified(connection)?.protocols.includes(RELAY_V2_HOP_CODEC) === true &&
      !this.#slots.some((other) => other !== slot && other.relay?.equals(connection.remotePeer))
    const triedAt = (connection: Connection): number => this.#triedAt.get(connection) ?? 0
    const find = (): Connection | undefined =>
      this.#links
        .to()
        .filter(isCandidate)
        .sort((one, other) => triedAt(one) - triedAt(other))[0]
    for (;;) {
      closing.throwIfAborted()
      const connection = find()
      if (connection !== undefined) {
        slot.relay = connection.remotePeer
        this.#triedAt.set(connection, performance.now())
        return connection
      }
      slot.relay = undefined
      await until(events, 'peer:identify', closing, () => find() !== undefined)
    }
  }

  async #reserve(slot: Slot, connection: Connection): Promise<void> {
    const { remoteAddr, remotePeer } = connection
    slot.isRelayPublic = isPublic(remoteAddr)
    await withTimeout('reserving a slot', RESERVE_TIMEOUT_MS, this.#context.closing, async (signal) => {
      // The engine would never again try a peer that once turned out not to be a relay.
      await requireProtocol(this.#context, connection, RELAY_V2_HOP_CODEC, { signal })
      await slot.listener.listen(joinPeerId(remoteAddr, remotePeer.toString()).encapsulate('/p2p-circuit'))
    })
  }

  #announce(): void {
    if (this.#context.closing.aborted) return
    this.safeDispatchEvent('listening')
    publishAddresses(this.#components)
  }
}
