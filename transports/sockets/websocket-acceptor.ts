import { createServer, STATUS_CODES } from 'node:http'
import type { Socket } from 'node:net'
import type { AbstractMultiaddrConnectionInit } from '@libp2p/utils'
import { type WebSocket, WebSocketServer } from 'ws'
import { headerProblem } from '../../core/node/http-headers.ts'
import { untilAborted } from '../../core/signals.ts'
import type { Certificates } from './certificates.ts'
import { WEBSOCKET_LIMITS, WebSocketConnection } from './websocket-connection.ts'

/** Takes sockets that a shared port has accepted through TLS, if they ask for it, and the HTTP upgrade. */
export class WebSocketAcceptor {
  readonly #certificates: Certificates
  readonly #waiting = new WeakMap<object, (websocket: WebSocket, forwardedFor: string) => void>()
  readonly #websockets = new WebSocketServer({ noServer: true, clientTracking: false, ...WEBSOCKET_LIMITS })
  readonly #http = createServer((request, response) => {
    const answer = this.#certificates.challenges.httpAnswer(request.url)
    if (answer !== undefined) {
      return void response.writeHead(200, { connection: 'close', 'content-type': 'text/plain' }).end(answer)
    }
    response.writeHead(426, { connection: 'close', upgrade: 'websocket', 'content-type': 'text/plain' })
    response.end('This is a libp2p node. Connect with a WebSocket.\n')
  })

  constructor(certificates: Certificates) {
    this.#certificates = certificates
    this.#http.on('upgrade', (request, socket, head) => {
      const { status } = headerProblem(request) ?? {}
      if (status) {
        const refusal = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nconnection: close\r\n\r\n`
        return void socket.end(refusal, () => socket.destroy())
      }
      const forwardedFor = String(request.headers['x-forwarded-for'] ?? '')
      this.#websockets.handleUpgrade(request, socket, head, (websocket) =>
        this.#waiting.get(socket)?.(websocket, forwardedFor),
      )
    })
  }

  /** A socket that fails on the way is destroyed, and the caller aborts `signal` when it sees that. */
  accept(
    socket: Socket,
    isSecure: boolean,
    initFor: (forwardedFor: string) => AbstractMultiaddrConnectionInit,
    signal: AbortSignal,
  ): Promise<WebSocketConnection> {
    signal.throwIfAborted()
    const carrier = isSecure ? this.#certificates.secure(socket) : socket
    const { promise, resolve } = Promise.withResolvers<WebSocketConnection>()
    this.#waiting.set(carrier, (websocket, forwardedFor) =>
      resolve(new WebSocketConnection(websocket, initFor(forwardedFor))),
    )
    this.#http.emit('connection', carrier)
    return untilAborted(promise, signal).finally(() => this.#waiting.delete(carrier))
  }
}
