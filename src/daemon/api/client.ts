import { once } from 'node:events'
import { type IncomingMessage, request } from 'node:http'
import type { Duplex } from 'node:stream'
import { buffer, json } from 'node:stream/consumers'
import { PeerlineError, toPeerlineError } from '../../../core/errors.ts'
import { withTimeout } from '../../../core/signals.ts'
import { isListening } from '../../../transports/sockets/unix-socket.ts'
import type { Failure } from '../model/schemas.ts'
import { withControlSocket } from './control-socket.ts'

/** The daemon bounds its own work. These only catch a daemon that is frozen. */
const READ_TIMEOUT_MS = 15_000
const WORK_TIMEOUT_MS = 20 * 60_000

/** The running daemon of a home folder, if there is one. */
export async function findDaemon(home: string): Promise<DaemonClient | undefined> {
  return (await withControlSocket(home, isListening)) ? new DaemonClient(home) : undefined
}

export async function requireDaemon(home: string): Promise<DaemonClient> {
  const daemon = await findDaemon(home)
  if (daemon) return daemon
  throw new PeerlineError('host-closed', `no daemon is running in ${home}. Start one with: peerline daemon`)
}

/** Calls the control API over the socket in the home folder. The daemon's failures are thrown with their codes. */
export class DaemonClient {
  readonly #home: string

  constructor(home: string) {
    this.#home = home
  }

  get<Reply>(path: string): Promise<Reply> {
    return this.#exchange('GET', path, undefined, READ_TIMEOUT_MS, json) as Promise<Reply>
  }

  post<Reply>(path: string, body: object = {}, timeoutMs = WORK_TIMEOUT_MS): Promise<Reply> {
    return this.#exchange('POST', path, JSON.stringify(body), timeoutMs, json) as Promise<Reply>
  }

  delete<Reply>(path: string): Promise<Reply> {
    return this.#exchange('DELETE', path, undefined, READ_TIMEOUT_MS, json) as Promise<Reply>
  }

  postBytes(path: string, body: Uint8Array, timeoutMs = WORK_TIMEOUT_MS): Promise<Uint8Array> {
    return this.#exchange('POST', path, body, timeoutMs, buffer)
  }

  /** A reply that goes on for as long as it is read. */
  open(path: string): Promise<IncomingMessage> {
    return this.#exchange('GET', path, undefined, READ_TIMEOUT_MS, async (reply) => reply)
  }

  /** Takes the socket over from HTTP. */
  connect(path: string): Promise<Duplex> {
    const send = async (socketPath: string, signal: AbortSignal): Promise<Duplex> => {
      const outgoing = request({ socketPath, method: 'CONNECT', path, signal, agent: false }).end()
      const [, socket, head] = await once(outgoing, 'connect')
      socket.on('error', () => {}).unshift(head)
      return socket
    }
    return this.#bounded(READ_TIMEOUT_MS, send)
  }

  #exchange<Reply>(
    method: string,
    path: string,
    body: string | Uint8Array | undefined,
    timeoutMs: number,
    read: (reply: IncomingMessage) => Promise<Reply>,
  ): Promise<Reply> {
    const send = async (socketPath: string, signal: AbortSignal): Promise<Reply> => {
      const outgoing = request({ socketPath, method, path, signal, agent: false })
      const [reply] = (await once(outgoing.on('error', () => {}).end(body), 'response')) as [IncomingMessage]
      if (reply.statusCode === 200) return read(reply)
      // Node itself gives this answer, which has no body.
      if (reply.statusCode === 431) throw new PeerlineError('too-large', 'the target and the metadata are too long')
      const { error } = (await json(reply)) as Failure
      throw new PeerlineError(error.code as PeerlineError['code'], error.message, error)
    }
    return this.#bounded(timeoutMs, send)
  }

  #bounded<Reply>(
    timeoutMs: number,
    send: (socketPath: string, signal: AbortSignal) => Promise<Reply>,
  ): Promise<Reply> {
    return withTimeout("the daemon's answer", timeoutMs, undefined, (signal) =>
      withControlSocket(this.#home, (socketPath) => send(socketPath, signal)),
    ).catch((error) => {
      throw toPeerlineError(error, 'connection-closed', `cannot talk to the daemon in ${this.#home}`)
    })
  }
}
