import { X509Certificate } from 'node:crypto'
import { isIP } from 'node:net'
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls'
import {
  type ComponentLogger,
  type Connection,
  type ConnectionGater,
  type CreateListenerOptions,
  type DialTransportOptions,
  type Libp2pEvents,
  type Listener,
  type Logger,
  type MultiaddrConnection,
  serviceCapabilities,
  type Transport,
  type TypedEventTarget,
  transportSymbol,
} from '@libp2p/interface'
import { tcp } from '@libp2p/tcp'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { fromSocketAddress } from '../../core/address/socket-address.ts'
import { PeerlineError, toPeerlineError } from '../../core/errors.ts'
import type { ResolverLike } from '../dns/resolver.ts'
import { HttpProxy } from '../proxy/http-proxy.ts'
import { TrustedProxies } from '../proxy/trusted-proxies.ts'
import { Certificates, type TlsCertificate } from './certificates.ts'
import { connectTcp } from './connect-tcp.ts'
import { type Endpoint, toEndpoint } from './endpoint.ts'
import { fileLimit } from './file-limit.ts'
import { endWithLocalIp, watchNetwork } from './interface-watch.ts'
import type { FileLimit, SocketOptions } from './options.ts'
import { PortListener } from './port-listener.ts'
import type { SharedPort } from './shared-port.ts'
import { dialSocket, SocketConnection } from './socket-connection.ts'
import { checkUnixPath } from './unix-socket.ts'

const FILE_LIMIT_REPORT_GAP_MS = 60_000

export interface SocketTransportOptions extends SocketOptions {
  resolver: ResolverLike
  handshakeTimeoutMs: number
  tls?: TlsCertificate
  /** CA certificates in PEM, trusted for WSS beside Node's own. */
  trustedRoots?: readonly string[]
  /** libp2p reports a failed listen as one message of stack traces, with no cause. */
  onListenFailure: (error: PeerlineError) => void
  /** Runs when sockets are being dropped to stay within the limit on open files, at most once a minute. */
  onFileLimit?: (limit: FileLimit) => void
}

interface DialOptions extends DialTransportOptions {
  /** The port to dial from, for hole punching. */
  localPort?: number
}

interface Components {
  logger: ComponentLogger
  connectionGater: ConnectionGater
  events: TypedEventTarget<Libp2pEvents>
}

/** TCP, Unix sockets, WS and WSS as one libp2p transport, so that they can share a port. */
export class SocketTransport implements Transport {
  readonly [transportSymbol] = true
  readonly [Symbol.toStringTag] = 'peerline/sockets'
  readonly [serviceCapabilities] = ['@libp2p/transport']
  readonly certificates: Certificates
  readonly #options: SocketTransportOptions
  readonly #log: Logger
  readonly #tcp: Transport
  readonly #gater: ConnectionGater
  readonly #proxy: HttpProxy | undefined
  readonly #trustedProxies: TrustedProxies
  readonly #roots: SecureContext | undefined
  readonly #ports = new Map<string, SharedPort>()
  #fileLimitReportedAt = Number.NEGATIVE_INFINITY
  #stopWatchingNetwork: (() => void) | undefined

  constructor(components: Components, options: SocketTransportOptions) {
    this.#options = options
    this.#log = components.logger.forComponent('peerline:sockets')
    this.#tcp = tcp()(components)
    this.certificates = new Certificates(options.tls)
    this.#gater = components.connectionGater
    this.#proxy = options.proxy === undefined ? undefined : new HttpProxy(options.proxy)
    this.#trustedProxies = new TrustedProxies(options.trustedProxies)
    this.#roots = options.trustedRoots && trust(options.trustedRoots)
    for (const name of ['certificate:provision', 'certificate:renew'] as const) {
      components.events.addEventListener(name, ({ detail }) => this.certificates.setAutomatic(detail))
    }
  }

  start(): void {
    this.#stopWatchingNetwork = watchNetwork()
  }

  stop(): void {
    this.#stopWatchingNetwork?.()
  }

  async dial(address: Multiaddr, options: DialOptions): Promise<Connection> {
    const connection = await this.#open(address, options)
    try {
      return await options.upgrader.upgradeOutbound(connection, options)
    } catch (error) {
      connection.abort(error as Error)
      throw error
    }
  }

  createListener({ upgrader }: CreateListenerOptions): Listener {
    const { handshakeTimeoutMs, onListenFailure } = this.#options
    const init = {
      upgrader,
      certificates: this.certificates,
      trustedProxies: this.#trustedProxies,
      log: this.#log,
      handshakeTimeoutMs,
      onFileLimit: () => this.#reportFileLimit(),
    }
    return new PortListener(this.#ports, init, onListenFailure)
  }

  listenFilter(addresses: Multiaddr[]): Multiaddr[] {
    return addresses.filter(toEndpoint)
  }

  dialFilter(addresses: Multiaddr[]): Multiaddr[] {
    return addresses.filter(toEndpoint)
  }

  #reportFileLimit(): void {
    if (performance.now() - this.#fileLimitReportedAt < FILE_LIMIT_REPORT_GAP_MS) return
    this.#fileLimitReportedAt = performance.now()
    this.#options.onFileLimit?.(fileLimit())
  }

  /** `remoteIp` tells where a name has led. */
  async #open(address: Multiaddr, options: DialOptions): Promise<MultiaddrConnection & { remoteIp?: string }> {
    const endpoint = toEndpoint(address) as Endpoint
    const { layer, socket: destination, serverName } = endpoint
    if ('path' in destination) checkUnixPath(destination.path)
    if ('path' in destination || (layer === 'raw' && isIP(destination.host))) {
      const connection = await dialSocket(this.#tcp, address, options, this.#log)
      endWithLocalIp(connection.rawSocket)
      return connection
    }

    const { host, port } = destination
    const isProxied = layer === 'wss' && [host, serverName ?? host].every((name) => this.#proxy?.appliesTo(name, port))
    const { signal, localPort } = options
    const dialWebSocket = layer !== 'raw' && (await import('./websocket-dial.ts')).dialWebSocket
    const socket = await connectTcp(destination, {
      signal,
      localPort,
      resolver: this.#options.resolver,
      proxy: isProxied ? this.#proxy : undefined,
      secureContext: this.#roots,
      checkIp: (ip) => this.#checkIp(address, ip),
    })
    endWithLocalIp(socket)
    const remoteIp = isProxied ? undefined : socket.remoteAddress
    const init = { remoteAddr: address, direction: 'outbound' as const, log: this.#log }
    try {
      const connection = dialWebSocket
        ? await dialWebSocket(socket, endpoint, init, { secureContext: this.#roots, signal })
        : new SocketConnection(socket, init)
      return Object.assign(connection, { remoteIp })
    } catch (error) {
      socket.destroy()
      throw error
    }
  }

  /** The gater has judged the name already. It judges each IP too, because a name can give a new answer each time. */
  async #checkIp(named: Multiaddr, ip: string): Promise<void> {
    const components = [...fromSocketAddress({ address: ip }).getComponents(), ...named.getComponents().slice(1)]
    if (await this.#gater.denyDialMultiaddr?.(multiaddr(components))) {
      throw new PeerlineError('refused', `this host does not allow dialing it at ${ip}`)
    }
  }
}

function trust(roots: readonly string[]): SecureContext {
  try {
    // Node skips a root that it cannot parse without a word.
    for (const root of roots) new X509Certificate(root)
    return createSecureContext({ ca: [...rootCertificates, ...roots] })
  } catch (error) {
    throw toPeerlineError(error, 'invalid-argument', 'trustedRoots must be a list of PEM certificates')
  }
}
