import { once } from 'node:events'
import { type AddressInfo, createServer, type Socket } from 'node:net'
import type { Logger, MultiaddrConnection, Upgrader } from '@libp2p/interface'
import type { AbstractMultiaddrConnectionInit } from '@libp2p/utils'
import {
  CODE_IP4,
  CODE_IP6,
  CODE_TCP,
  CODE_TLS,
  CODE_WS,
  type Component,
  type Multiaddr,
  multiaddr,
} from '@multiformats/multiaddr'
import { formatIp, parseIp, unmapped } from '../../core/address/ip.ts'
import { readProxyHeader, type Source } from '../proxy/proxy-protocol.ts'
import type { TrustedProxies } from '../proxy/trusted-proxies.ts'
import { admit, markEstablished } from './accepted-sockets.ts'
import type { Certificates } from './certificates.ts'
import type { Endpoint } from './endpoint.ts'
import { withOwnDeadline } from './handshake-signal.ts'
import { endWithLocalIp } from './interface-watch.ts'
import { classifyFirstBytes, peek } from './sniff.ts'
import { SocketConnection } from './socket-connection.ts'
import { removeDeadSocket } from './unix-socket.ts'
import type { WebSocketAcceptor } from './websocket-acceptor.ts'

/** Beyond this many sockets in their handshakes, the oldest is dropped for each that arrives. */
export const MAX_PENDING_SOCKETS = 4096
const WS: Component = { code: CODE_WS, name: 'ws' }
const LAYER_COMPONENTS = { raw: [], ws: [WS], wss: [{ code: CODE_TLS, name: 'tls' }, WS] }

export interface SharedPortInit {
  upgrader: Upgrader
  certificates: Certificates
  trustedProxies: TrustedProxies
  log: Logger
  /** Runs for each socket that is dropped to stay within the limit on open files. */
  onFileLimit(): void
  /** From accept, through the wait for the first bytes, to an authenticated connection. */
  handshakeTimeoutMs: number
}

interface Pending {
  controller: AbortController
  timer: NodeJS.Timeout
}

/** One listening socket that serves raw libp2p, WS and WSS together. */
export class SharedPort {
  /** The layers that are served. A socket that opens with another is dropped. */
  readonly layers = new Set<Endpoint['layer']>()
  readonly #endpoint: Endpoint
  readonly #init: SharedPortInit
  readonly #server = createServer({ noDelay: true }, (socket) => this.#accept(socket))
  readonly #pending = new Map<Socket, Pending>()
  #websockets: Promise<WebSocketAcceptor> | undefined
  #listening: Promise<void> | undefined

  constructor(endpoint: Endpoint, init: SharedPortInit) {
    this.#endpoint = endpoint
    this.#init = init
    // Running out of file descriptors fails one accept, and must not end the process.
    this.#server.on('error', (error) => init.log.error('cannot accept - %e', error))
  }

  /** The bound address, with the port that the system chose. */
  get address(): Multiaddr {
    const bound = this.#server.address() as AddressInfo | string
    const { base } = this.#endpoint
    return multiaddr(typeof bound === 'string' ? base : base.replace(/\d+$/, String(bound.port)))
  }

  /** Binds once, however often it is called. */
  listen(): Promise<void> {
    this.#listening ??= this.#bind()
    return this.#listening
  }

  /** Stops accepting and drops unfinished handshakes. Open connections belong to libp2p, and stay. */
  close(): void {
    this.#server.close()
    for (const socket of this.#pending.keys()) this.#drop(socket)
  }

  async #bind(): Promise<void> {
    const { socket } = this.#endpoint
    if ('path' in socket) await removeDeadSocket(socket.path)
    const ipv6Only = 'family' in socket && socket.family === 6
    // Without `exclusive`, `cluster` workers would share one socket, though each has a peer id of its own.
    this.#server.listen({ ...socket, ipv6Only, backlog: MAX_PENDING_SOCKETS, exclusive: true })
    await once(this.#server, 'listening')
  }

  #accept(socket: Socket): void {
    // Dropping the oldest socket, rather than refusing the new one, keeps idle sockets from locking peers out.
    if (this.#pending.size >= MAX_PENDING_SOCKETS) this.#drop(this.#pending.keys().next().value as Socket)
    const timer = setTimeout(() => this.#drop(socket), this.#init.handshakeTimeoutMs)
    const pending = { controller: new AbortController(), timer }
    this.#pending.set(socket, pending)
    this.#watch(socket)
    if (admit(socket)) this.#init.onFileLimit()
    this.#upgrade(socket, withOwnDeadline(pending.controller.signal)).then(
      () => this.#forget(socket),
      () => this.#drop(socket),
    )
  }

  /** These listeners live as long as the socket. In a method of their own they keep no handshake state alive. */
  #watch(socket: Socket): void {
    const drop = (): void => void (this.#pending.has(socket) && this.#drop(socket))
    socket.on('error', drop).on('close', drop)
  }

  async #upgrade(socket: Socket, signal: AbortSignal): Promise<void> {
    const { upgrader, certificates, trustedProxies, log } = this.#init
    const source = await this.#sourceOf(socket)
    const layer = await peek(socket, classifyFirstBytes)
    const isServed = this.layers.has(layer) || (layer === 'wss' && this.layers.has('ws'))
    if (!isServed) throw new Error(`${layer} is not served on this port`)
    const initFor = (peer: Source | undefined): AbstractMultiaddrConnectionInit => ({
      remoteAddr: this.#remoteAddress(peer, layer),
      direction: 'inbound',
      log,
    })
    let connection: MultiaddrConnection
    if (layer === 'raw') {
      connection = new SocketConnection(socket, initFor(source))
    } else {
      // The HTTP and WebSocket modules load when the first such peer comes.
      this.#websockets ??= import('./websocket-acceptor.ts').then((m) => new m.WebSocketAcceptor(certificates))
      const initForRequest = (forwardedFor: string) => initFor(trustedProxies.clientBehind(source, forwardedFor))
      connection = await (await this.#websockets).accept(socket, layer === 'wss', initForRequest, signal)
    }
    await upgrader.upgradeInbound(connection, { signal })
    markEstablished(socket)
    if (!socket.destroyed) endWithLocalIp(socket)
  }

  /** The socket's far end, or the one that a trusted proxy states in a PROXY header. A Unix socket has none. */
  async #sourceOf(socket: Socket): Promise<Source | undefined> {
    const { remoteAddress, remotePort = 0 } = socket
    const isUnix = 'path' in this.#endpoint.socket
    if (!isUnix && remoteAddress === undefined) throw new Error('the socket has closed')
    const nearest =
      remoteAddress === undefined ? undefined : { address: remoteAddress.replace(/%.*/, ''), port: remotePort }
    if (!this.#init.trustedProxies.has(nearest)) return nearest
    const { byteLength, source = nearest } = await peek(socket, readProxyHeader)
    socket.read(byteLength)
    return source
  }

  #remoteAddress(source: Source | undefined, layer: Endpoint['layer']): Multiaddr {
    if (source === undefined) return multiaddr(this.#endpoint.base)
    // An IPv4 address has only one spelling.
    const value = source.address.includes(':')
      ? formatIp(unmapped(parseIp(source.address) as Uint8Array))
      : source.address
    const ip = value.includes(':') ? { code: CODE_IP6, name: 'ip6', value } : { code: CODE_IP4, name: 'ip4', value }
    return multiaddr([ip, { code: CODE_TCP, name: 'tcp', value: String(source.port) }, ...LAYER_COMPONENTS[layer]])
  }

  #drop(socket: Socket): void {
    this.#pending.get(socket)?.controller.abort()
    this.#forget(socket)
    socket.destroy()
  }

  #forget(socket: Socket): void {
    clearTimeout(this.#pending.get(socket)?.timer)
    this.#pending.delete(socket)
  }
}
