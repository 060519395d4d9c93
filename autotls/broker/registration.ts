import { createHash, timingSafeEqual } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { isIP } from 'node:net'
import type { PeerId } from '@libp2p/interface'
import { z } from 'zod'
import { forgePeerLabel } from '../../core/address/forge-name.ts'
import { messageOf, PeerlineError } from '../../core/errors.ts'
import { headerProblem } from '../../core/node/http-headers.ts'
import { printable } from '../../core/printable.ts'
import type { PeerIdAuthServer } from '../auth/server.ts'
import { DIAL_BACK_FAILED, HEALTH_PATH, REGISTRATION_PATH, TOKEN_HEADER } from '../broker-protocol.ts'
import { parseJson, readText } from '../http.ts'
import { describeIssue } from '../option-checks.ts'
import { MINUTE_MS } from '../time.ts'
import { type Challenges, challengeValue } from './challenges.ts'
import { dialBack } from './dial-back.ts'
import type { BrokerSettings } from './options.ts'
import { RateLimit } from './rate-limit.ts'
import { formatSocketAddress } from './sockets.ts'

const BUSY_RETRY_MS = 15_000
const MAX_MESSAGE_CHARS = 8000

// Go's decoder ignores the case of field names, and clients rely on it.
const bodySchema = z
  .record(z.string(), z.unknown(), 'expected a JSON object')
  .transform((body) => Object.fromEntries(Object.entries(body).map(([name, value]) => [name.toLowerCase(), value])))
  .pipe(z.strictObject({ value: challengeValue, addresses: z.array(z.string()).min(1) }))

/** The fields of a registration, or the reason to refuse it. */
export function readRegistration(text: string, maxAddresses: number): z.output<typeof bodySchema> | string {
  const { data: body, error } = bodySchema.safeParse(parseJson(text))
  if (!body) return `error decoding body: ${describeIssue(error)}`
  const { length } = body.addresses
  return length > maxAddresses ? `${length} addresses were sent, and maxAddresses is ${maxAddresses}` : body
}

export interface Reply {
  status: number
  text?: string
  headers?: Record<string, string>
}

const later = (status: number, waitMs: number, text: string): Reply => ({
  status,
  text,
  headers: { 'retry-after': String(Math.ceil(waitMs / 1000)) },
})

/** The broker's two routes. */
export class Registration {
  readonly #settings: BrokerSettings
  readonly #auth: PeerIdAuthServer
  readonly #challenges: Challenges
  readonly #closing: AbortSignal
  readonly #rate: RateLimit
  /** The peers that are being dialed. */
  readonly #dialing = new Set<string>()

  constructor(settings: BrokerSettings, auth: PeerIdAuthServer, challenges: Challenges, closing: AbortSignal) {
    this.#settings = settings
    this.#auth = auth
    this.#challenges = challenges
    this.#closing = closing
    this.#rate = new RateLimit(settings.requestsPerMinute, MINUTE_MS)
  }

  async reply(request: IncomingMessage): Promise<Reply> {
    const { hostname, requestsPerMinute, onRegistration } = this.#settings
    const path = request.url?.split('?')[0]
    if (path === HEALTH_PATH) return { status: 204 }
    if (path !== REGISTRATION_PATH) return { status: 404, text: 'not found' }
    const problem = headerProblem(request)
    if (problem) return problem

    const clientIp = this.#clientIpOf(request)
    const waitMs = this.#rate.take(clientIp)
    if (waitMs > 0) return later(429, waitMs, `too many requests, and requestsPerMinute is ${requestsPerMinute}`)
    const { host = '', authorization } = request.headers
    if (!this.#isOwnHost(host, request)) return { status: 400, text: `the Host header must be ${hostname}` }
    const auth = await this.#auth.authenticate(authorization, host)
    if (!('peer' in auth)) return auth

    const { status, text = '', headers } = await this.#register(auth.peer, request)
    const message = printable(text, MAX_MESSAGE_CHARS)
    onRegistration?.({ peerId: auth.peer.toString(), clientIp, status, message })
    // Paths on this machine are for its operator alone.
    const words = status === 500 ? 'the challenge could not be stored' : message
    return { status, text: words, headers: { ...headers, ...auth.headers } }
  }

  async #register(peer: PeerId, request: IncomingMessage): Promise<Reply> {
    const { token, maxBodyBytes, maxAddresses, maxDialBacks } = this.#settings
    if (request.method !== 'POST') return { status: 405, text: 'use POST', headers: { allow: 'POST' } }
    if (token !== undefined && !isSameSecret(String(request.headers[TOKEN_HEADER] ?? ''), token)) {
      return { status: 403, text: 'the Forge-Authorization header is missing or wrong' }
    }
    let text: string
    try {
      text = await readText(request.iterator({ destroyOnReturn: false }), maxBodyBytes, 'maxBodyBytes')
    } catch (error) {
      return { status: error instanceof PeerlineError ? 413 : 400, text: messageOf(error) }
    }
    const body = readRegistration(text, maxAddresses)
    if (typeof body === 'string') return { status: 400, text: body }

    const label = forgePeerLabel(peer.toString())
    if (this.#dialing.has(label)) return later(429, BUSY_RETRY_MS, 'a registration of this peer is under way')
    if (this.#dialing.size >= maxDialBacks)
      return later(503, BUSY_RETRY_MS, `busy, and maxDialBacks is ${maxDialBacks}`)
    this.#dialing.add(label)
    try {
      await dialBack(peer, body.addresses, this.#settings, this.#closing)
      await this.#challenges.set(label, body.value)
      return { status: 200 }
    } catch (error) {
      const code = error instanceof PeerlineError && error.code
      if (code === 'dial-failed') return { status: 400, text: `${DIAL_BACK_FAILED}: ${messageOf(error)}` }
      return code === 'throttled' ? later(503, MINUTE_MS, messageOf(error)) : { status: 500, text: messageOf(error) }
    } finally {
      this.#dialing.delete(label)
    }
  }

  /** Earlier entries of X-Forwarded-For are the client's own words; only the last is the proxy's. */
  #clientIpOf({ headers, socket }: IncomingMessage): string {
    const forwarded = String(headers['x-forwarded-for']).split(',').at(-1)?.trim() ?? ''
    return this.#settings.trustProxy && isIP(forwarded) ? forwarded : (socket.remoteAddress ?? '')
  }

  /** A client on this machine may also call the broker by its loopback address. */
  #isOwnHost(host: string, { socket: { localAddress = '', localPort = 0 } }: IncomingMessage): boolean {
    if (host.toLowerCase() === this.#settings.hostname) return true
    return /^(127\.|::1$)/.test(localAddress) && host === formatSocketAddress({ host: localAddress, port: localPort })
  }
}

function isSameSecret(given: string, expected: string): boolean {
  const digest = (text: string) => createHash('sha256').update(text).digest()
  return timingSafeEqual(digest(given), digest(expected))
}
