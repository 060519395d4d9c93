import { createServer } from 'node:http'
import type { Socket } from 'node:net'
import { TLSSocket } from 'node:tls'
import type { AbstractMultiaddrConnectionInit } from '@libp2p/utils'
import { type WebSocket, WebSocketServer } from 'ws'
import { untilAborted } from '../../core/signals.ts'
import type { Certificates } from './certificates.ts'
import { WEBSOCKET_LIMITS, WebSocketConnection } from './websocket-connection.ts'

/** Takes sockets that a shared port has accepted through TLS, if they ask for it, and the HTTP upgrade. */
export class WebSocketAcceptor {
  readonly #certificates: Certificates
  readonly #waiting = new WeakMap<object, (websocket: WebSocket) => void>()
  readonly #websockets = new WebSocketServer({ noServer: true, clientTracking: false, ...WEBSOCKET_LIMITS })
  readonly #http = createServer((_request, response) => {
    response.writeHead(426, { connection: 'close', upgrade: 'websocket', 'content-type': 'text/plain' })
    response.end('This is a libp2p node. Connect with a WebSocket.\n')
  })

  constructor(certificates: Certificates) {
    this.#certificates = certificates
    this.#http.on('upgrade', (request, socket, head) => {
      this.#websockets.handleUpgrade(request, socket, head, (websocket) => this.#waiting.get(socket)?.(websocket))
    })
  }

  /** A socket that fails on the way is destroyed, and the caller aborts `signal` when it sees that. */
  accept(
    socket: Socket,
    isSecure: boolean,
    init: AbstractMultiaddrConnectionInit,
    signal: AbortSignal,
  ): Promise<WebSocketConnection> {
    signal.throwIfAborted()
    const carrier = isSecure ? this.#secure(socket) : socket
    const { promise, resolve } = Promise.withResolvers<WebSocketConnection>()
    this.#waiting.set(carrier, (websocket) => resolve(new WebSocketConnection(websocket, init)))
    this.#http.emit('connection', carrier)
    return untilAborted(promise, signal).finally(() => this.#waiting.delete(carrier))
  }

  #secure(socket: Socket): TLSSocket {
    const secureContext = this.#certificates.contextFor()
    if (secureContext === undefined) throw new Error('there is no certificate to serve WSS with')
    const secure = new TLSSocket(socket, {
      isServer: true,
      secureContext,
      ALPNProtocols: ['http/1.1'],
      SNICallback: (serverName, done) => done(null, this.#certificates.contextFor(serverName)),
    })
    return secure.on('error', () => secure.destroy())
  }
}
