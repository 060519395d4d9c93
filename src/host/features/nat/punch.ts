import { dcutr } from '@libp2p/dcutr'
import type { Connection, Stream, Upgrader } from '@libp2p/interface'
import type { OpenConnectionOptions } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'
import { joinPeerId } from '../../../../core/address/multiaddr.ts'
import { isLoopback, isPrivate, isPublic } from '../../../../core/address/scope.ts'
import { withTimeout } from '../../../../core/signals.ts'
import { oneTimeAddresses } from '../../../../transports/dial/address.ts'
import { transportsOf } from '../../../../transports/dial/target.ts'
import { isOnLink } from '../../../../transports/manet/interfaces.ts'
import type { Components, FeatureContext } from '../../feature.ts'
import { dialAfresh, directConnections } from '../../toolkit/direct-dialer.ts'
import { type IpAndPort, ipAndPort, offeredAddresses } from '../../toolkit/ip-and-port.ts'
import { override } from '../../toolkit/override.ts'
import { pause, until } from '../../toolkit/retry-loop.ts'
import type { PunchPort, PunchPorts } from './punch-ports.ts'

export const DCUTR_ID = '/libp2p/dcutr'
const DIAL_TIMEOUT_MS = 5000
/** Longer than a dial, whose pair of ports the next round needs again. */
const ROUND_TIMEOUT_MS = 6000
/** By then the peer has dialed from its port, and listens on it. */
const PLAIN_DIAL_AFTER_MS = 500
const MAX_ADDRESSES = 16

/** What is used of the engine beyond its published type. The dependency is pinned for it. */
interface Dcutr {
  upgradeInbound(relayed: Connection): Promise<void>
  handleIncomingUpgrade(stream: Stream, relayed: Connection): Promise<void>
}

/** One try for a direct connection beside a relayed one. `@libp2p/dcutr` swaps the addresses and times the dials. */
export class Punch {
  readonly #components: Components
  readonly #context: FeatureContext
  readonly #ports: PunchPorts
  readonly #relayed: Connection
  /** Direct connections that were open before, and so are no success. */
  readonly #earlier: Connection[]

  constructor(components: Components, context: FeatureContext, ports: PunchPorts, relayed: Connection) {
    this.#components = components
    this.#context = context
    this.#ports = ports
    // The engine would close the relayed connection under the calls that it still carries.
    this.#relayed = override(relayed, { close: async () => {} })
    this.#earlier = components.connectionManager.getConnections(relayed.remotePeer).slice()
  }

  /** Dials the addresses that the peer listens on. */
  async dialListed(): Promise<void> {
    const dialable = this.#dialable(this.#listed().map(({ bytes }) => bytes))
    await Promise.any(dialable.map((address) => this.#dial(address)))
  }

  /** Runs DCUtR from the end that was called. */
  async begin(): Promise<void> {
    await (await this.#createEngine()).upgradeInbound(this.#relayed)
  }

  async answer(stream: Stream): Promise<void> {
    await (await this.#createEngine()).handleIncomingUpgrade(stream, this.#relayed)
  }

  async #createEngine(): Promise<Dcutr> {
    const { addressManager, connectionManager } = this.#components
    const port = await this.#ports.choose()
    const isUseful = (address: Multiaddr): boolean => !isLoopback(address) || isLoopback(this.#relayed.remoteAddr)
    const getAddresses = (): Multiaddr[] =>
      publicFirst([...port.addresses(), ...addressManager.getAddresses()].filter(ipAndPort).filter(isUseful))
    const view = override(this.#components, {
      addressManager: override(addressManager, { getAddresses }),
      connectionManager: override(connectionManager, {
        openConnection: (addresses, options = {}) => this.#connect(addresses as Multiaddr[], port, options),
      }),
    })
    // The engine knows only public addresses, and would wait out a plain dial to them before it punches.
    return Object.assign(dcutr({ timeout: ROUND_TIMEOUT_MS })(view) as Dcutr, {
      getDialableMultiaddrs: (offered: Uint8Array[]) => this.#dialable(offered),
      attemptUnilateralConnectionUpgrade: async () => this.#opened() !== undefined,
    })
  }

  /**
   * Both ends dial from their ports at the same moment, which opens NATs and firewalls that let replies in. Then each
   * listens on its port, and dials the other's from any port. That gets through a NAT that lets anyone in.
   */
  async #connect(addresses: Multiaddr[], port: PunchPort, options: OpenConnectionOptions): Promise<Connection> {
    const { events, upgrader } = this.#components
    const punch = { upgrader: options.initiator === false ? asServer(upgrader) : upgrader, localPort: port.localPort }
    const plainTcp = addresses.filter((address) => /\/tcp\/\d+$/.test(address.toString()))
    const ips = addresses.map((address) => (ipAndPort(address) as IpAndPort).ip)
    const dialAll = (some: Multiaddr[], from?: typeof punch): void => {
      if (!this.#opened()) for (const address of some) this.#dial(address, from).catch(() => {})
    }
    await withTimeout('the punch', DIAL_TIMEOUT_MS, this.#context.closing, async (signal) => {
      const opened = until(events, 'connection:open', signal, () => this.#opened() !== undefined)
      const stopAccepting = port.dialThenAccept(() => dialAll(plainTcp, punch), this.#relayed.remotePeer, ips)
      void pause(PLAIN_DIAL_AFTER_MS, this.#context.closing).then(() => dialAll(addresses))
      await opened.finally(stopAccepting)
    })
    return this.#opened() as Connection
  }

  /** A slower dial is not cancelled by a quicker one: each end might cancel the connection that the other has chosen. */
  #dial(address: Multiaddr, from?: { upgrader: Upgrader; localPort: number }): Promise<Connection> {
    const target = joinPeerId(address, this.#relayed.remotePeer.toString())
    if (!this.#listed().some((listed) => listed.equals(address))) oneTimeAddresses.add(target)
    return withTimeout('the direct dial', DIAL_TIMEOUT_MS, this.#context.closing, (signal) =>
      dialAfresh(this.#components, target, { ...from, signal }),
    )
  }

  #listed(): Multiaddr[] {
    const { remotePeer } = this.#relayed
    const connections = this.#components.connectionManager.getConnections(remotePeer)
    const listed = connections.toReversed().flatMap((each) => this.#context.identified(each)?.listenAddrs ?? [])
    return transportsOf(remotePeer.toString(), listed)
  }

  #opened(): Connection | undefined {
    const connections = this.#components.connectionManager.getConnections(this.#relayed.remotePeer)
    return directConnections(connections).find((connection) => !this.#earlier.includes(connection))
  }

  /** A private address is dialed only if it can be on this host's side of the NAT, and a link-local one never. */
  #dialable(offered: Uint8Array[]): Multiaddr[] {
    const { remoteAddr: relay, remotePeer } = this.#relayed
    const all = offeredAddresses(remotePeer, offered)
    const seenIps = this.#ports.seenIps()
    const isSameSite = isPrivate(relay) || all.some((address) => seenIps.includes(ipAndPort(address)?.ip ?? ''))
    const isNear = (address: Multiaddr): boolean =>
      isLoopback(address) ? isLoopback(relay) : isPrivate(address) && (isSameSite || isOnLink(address))
    const isLinkLocal = (address: Multiaddr): boolean => /^\/ip(4\/169\.254\.|6\/fe[89ab].:)/.test(address.toString())
    return publicFirst(all.filter((address) => isPublic(address) || (isNear(address) && !isLinkLocal(address))))
  }
}

/** Without repeats, and no more than a peer would try. */
function publicFirst(addresses: Multiaddr[]): Multiaddr[] {
  const unique = [...new Map(addresses.map((address) => [address.toString(), address])).values()]
  return unique.sort((one, other) => Number(isPublic(other)) - Number(isPublic(one))).slice(0, MAX_ADDRESSES)
}

/** Both ends of a punch dial, and one must then act as the server. libp2p tells the handshake so, but not the muxer. */
function asServer(upgrader: Upgrader): Upgrader {
  return override(upgrader, {
    upgradeOutbound: (connection, options) =>
      upgrader.upgradeOutbound(Object.assign(connection, { direction: 'inbound' }), { ...options, initiator: false }),
  })
}
