import { once } from 'node:events'
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net'
import type { Connection, PeerId } from '@libp2p/interface'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { joinPeerId, stackOf } from '../../../../core/address/multiaddr.ts'
import { isPublic } from '../../../../core/address/scope.ts'
import { fromSocketAddress } from '../../../../core/address/socket-address.ts'
import { backgroundTimeout } from '../../../../core/signals.ts'
import { expandUnspecified } from '../../../../transports/manet/interfaces.ts'
import { endWithLocalIp } from '../../../../transports/sockets/interface-watch.ts'
import { SocketConnection } from '../../../../transports/sockets/socket-connection.ts'
import type { Components, FeatureContext } from '../../feature.ts'
import { directConnections } from '../../toolkit/direct-dialer.ts'
import { type IpAndPort, ipAndPort } from '../../toolkit/ip-and-port.ts'

/** How long dials get to bind to the port before it is listened on. */
const BIND_MS = 100
const MAX_SOCKETS = 64

/**
 * Finds ports for TCP hole punching. Node cannot dial from a port that it listens on, but several outbound sockets
 * can share a port if each was bound to it. So every TCP dial to the internet is bound to a port of its own,
 * identify tells how the NAT has mapped that, and a punch leaves from the same port.
 */
export class PunchPorts {
  readonly #components: Components
  readonly #context: FeatureContext
  readonly #ports = new Map<Connection, PunchPort>()

  constructor(components: Components, context: FeatureContext) {
    const { transportManager, events } = components
    this.#components = components
    this.#context = context
    const dial = transportManager.dial.bind(transportManager)
    events.addEventListener('connection:close', ({ detail }) => this.#ports.delete(detail))
    // The socket transport binds a dial to its `localPort` option.
    transportManager.dial = async (address, options) => {
      if (!/^(ip4|dns4|dns) tcp( p2p)?$/.test(stackOf(address).join(' ')) || !isPublic(address))
        return dial(address, options)
      const localPort = await freePort()
      const connection = await dial(address, { ...options, localPort } as typeof options)
      if (connection.status === 'open')
        this.#ports.set(connection, new PunchPort(components, context, localPort, () => this.#seenAt(connection)))
      return connection
    }
  }

  /** Without a port that a peer has seen, any will do for IPv6, for a LAN, and for a NAT that keeps ports. */
  async choose(): Promise<PunchPort> {
    const seen = [...this.#ports].findLast(([connection]) => this.#seenAt(connection))
    if (seen) return seen[1]
    const port = await freePort()
    const [ip] = this.seenIps()
    return new PunchPort(this.#components, this.#context, port, () => (ip ? { ip, port } : undefined))
  }

  /** The public IPv4 addresses at which peers that this host has dialed see it, newest first. */
  seenIps(): string[] {
    return directConnections(this.#components.connectionManager.getConnections())
      .filter(({ direction }) => direction === 'outbound')
      .flatMap((connection) => this.#seenAt(connection)?.ip ?? [])
  }

  #seenAt(connection: Connection): IpAndPort | undefined {
    const address = this.#context.identified(connection)?.observedAddr
    const seen = address && ipAndPort(address)
    return seen?.family === 'ip4' && isPublic(`/ip4/${seen.ip}`) ? seen : undefined
  }
}

/** A local TCP port that punches leave from. While one is under way, the port also accepts that peer's dials. */
export class PunchPort {
  readonly localPort: number
  readonly #components: Components
  readonly #context: FeatureContext
  readonly #mapping: () => { ip: string; port: number } | undefined
  readonly #awaited = new Set<{ peer: PeerId; ips: string[] }>()
  #server: Server | undefined
  #listenTimer: ReturnType<typeof setTimeout> | undefined

  constructor(
    components: Components,
    context: FeatureContext,
    localPort: number,
    mapping: () => { ip: string; port: number } | undefined,
  ) {
    this.#components = components
    this.#context = context
    this.localPort = localPort
    this.#mapping = mapping
  }

  /** The port as the NAT has mapped it, and at each of the machine's own IPs that the host may announce. */
  addresses(): Multiaddr[] {
    const mapped = this.#mapping()
    const own = ['/ip4/0.0.0.0', '/ip6/::'].flatMap((any) => expandUnspecified(`${any}/tcp/${this.localPort}`))
    // libp2p keeps the host's filter in a field that it does not type.
    const { announceFilter } = this.#components.addressManager as unknown as Filtering
    return [...(mapped ? [multiaddr(`/ip4/${mapped.ip}/tcp/${mapped.port}`)] : []), ...announceFilter(own)]
  }

  /** Runs `dial`, and then accepts `peer` from `ips` until the returned function is called. */
  dialThenAccept(dial: () => void, peer: PeerId, ips: string[]): () => void {
    const awaited = { peer, ips }
    this.#awaited.add(awaited)
    this.#stopListening()
    dial()
    this.#listenTimer = backgroundTimeout(() => this.#listen(), BIND_MS)
    return () => {
      this.#awaited.delete(awaited)
      if (this.#awaited.size === 0) this.#stopListening()
    }
  }

  #listen(): void {
    const accept = (socket: Socket): void => void this.#accept(socket).catch(() => socket.destroy())
    // A system that does not let the port be listened on leaves only the punch.
    this.#server = createServer({ noDelay: true, keepAlive: true }, accept).on('error', () => {})
    this.#server.maxConnections = MAX_SOCKETS
    this.#server.listen({ port: this.localPort, exclusive: true })
  }

  #stopListening(): void {
    clearTimeout(this.#listenTimer)
    this.#server?.close()
    this.#server = undefined
  }

  async #accept(socket: Socket): Promise<void> {
    const { upgrader, logger } = this.#components
    socket.on('error', () => {})
    const source = fromSocketAddress({ address: String(socket.remoteAddress), port: socket.remotePort })
    const awaited = [...this.#awaited].findLast(({ ips }) => ips.includes(ipAndPort(source)?.ip ?? ''))
    if (awaited === undefined) throw new Error('no punch awaits this IP')
    // With the id in the address, the handshake fails for any other peer.
    const remoteAddr = joinPeerId(source, awaited.peer.toString())
    const log = logger.forComponent('peerline:punch')
    const connection = new SocketConnection(socket, { remoteAddr, direction: 'inbound', log })
    await upgrader.upgradeInbound(connection, { signal: this.#context.closing })
    if (!socket.destroyed) endWithLocalIp(socket)
  }
}

interface Filtering {
  announceFilter(addresses: Multiaddr[]): Multiaddr[]
}

async function freePort(): Promise<number> {
  const server = createServer((socket) => socket.destroy()).listen({ host: '0.0.0.0', port: 0, exclusive: true })
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}
