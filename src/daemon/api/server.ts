import { once } from 'node:events'
import { chmod, rm } from 'node:fs/promises'
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import type { Duplex } from 'node:stream'
import type { Multiaddr } from '@multiformats/multiaddr'
import { toSocketAddress } from '../../../core/address/socket-address.ts'
import { PeerlineError, toPeerlineError } from '../../../core/errors.ts'
import { headerProblem } from '../../../core/node/http-headers.ts'
import { bindServer } from '../../../transports/manet/stream.ts'
import type { RunningDaemon } from '../runtime/running-daemon.ts'
import { controlSocketPath, withControlSocket } from './control-socket.ts'
import { HttpError, sendFailure } from './http-error.ts'
import type { Role } from './router.ts'

const MAX_CLIENTS = 1024
/** Room for a query with the most metadata that a call can have, all of it percent-encoded. */
const MAX_HEADER_BYTES = 64 * 1024
const HEADERS_TIMEOUT_MS = 10_000
/** For replies that are written, and that their clients have not yet read. */
const FLUSH_MS = 1000

/** One HTTP listener of the daemon. Its routes and their schemas load with the first request. */
export class ControlServer {
  readonly #server: Server
  readonly #pipes = new Set<Duplex>()
  #socketFile: string | undefined
  #closed: Promise<unknown> | undefined

  /** `guard` throws for a request that must not be served. */
  constructor(daemon: RunningDaemon, role: Role, guard: (request: IncomingMessage) => void = () => {}) {
    const serve = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
      response.setHeader('cache-control', 'no-store').setHeader('x-content-type-options', 'nosniff')
      response.once('finish', () => this.#closed && request.socket.destroySoon())
      const problem = headerProblem(request)
      if (problem) throw new HttpError(problem.status, 'invalid-argument', problem.text)
      guard(request)
      await (await import('./router.ts')).dispatch(daemon, role, request, response)
    }
    const options = {
      headersTimeout: HEADERS_TIMEOUT_MS,
      connectionsCheckingInterval: HEADERS_TIMEOUT_MS,
      maxHeaderSize: MAX_HEADER_BYTES,
    }
    this.#server = createServer(options, (request, response) =>
      serve(request, response).catch((error) => {
        request.resume()
        sendFailure(response, error)
      }),
    )
    if (role === 'owner') {
      this.#server.on('connect', async (request, socket) => {
        socket.on('error', () => {})
        this.#pipes.add(socket.once('close', () => this.#pipes.delete(socket)))
        await (await import('./pipe-upgrade.ts')).servePipe(daemon, request, socket)
      })
    }
    this.#server.maxConnections = MAX_CLIENTS
    // A failed accept, as when descriptors run out, loses that client alone.
    this.#server.on('error', () => {})
  }

  /** Listens on the socket in the home folder, for its owner only. The caller holds the home's lock. */
  async listenInHome(home: string): Promise<void> {
    const isFile = process.platform !== 'win32'
    const file = controlSocketPath(home)
    try {
      if (isFile) await rm(file, { force: true })
      await withControlSocket(home, (path) => {
        // The socket is bound within `listen`, so it is never open to others, even before the `chmod`.
        const umask = process.umask(0o077)
        this.#server.listen(path)
        process.umask(umask)
        return once(this.#server, 'listening')
      })
      if (!isFile) return
      this.#socketFile = file
      await chmod(file, 0o600)
    } catch (error) {
      throw toPeerlineError(error, 'listen-failed', `cannot listen on ${file}`)
    }
  }

  /** Listens on a TCP address, and gives its URL. */
  async listenOnTcp(address: Multiaddr): Promise<string> {
    if (toSocketAddress(address).transport !== 'tcp')
      throw new PeerlineError('invalid-address', `${address} is not a TCP address`)
    await bindServer(this.#server, address)
    const { address: ip, port } = this.#server.address() as AddressInfo
    return `http://${ip.includes(':') ? `[${ip}]` : ip}:${port}`
  }

  /** Takes no more clients. Requests that are running go on. */
  async stopListening(): Promise<void> {
    if (this.#closed) return
    this.#closed = new Promise((resolve) => this.#server.close(resolve))
    if (this.#socketFile) await rm(this.#socketFile, { force: true })
  }

  async close(): Promise<void> {
    await this.stopListening()
    const timer = setTimeout(() => {
      this.#server.closeAllConnections()
      for (const socket of this.#pipes) socket.destroy()
    }, FLUSH_MS)
    await this.#closed
    clearTimeout(timer)
  }
}
