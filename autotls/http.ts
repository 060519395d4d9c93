import { type IncomingHttpHeaders, type IncomingMessage, request as plainRequest } from 'node:http'
import { request as tlsRequest } from 'node:https'
import { messageOf, PeerlineError, tooLarge } from '../core/errors.ts'
import { revealResets } from '../core/node/hidden-reset.ts'
import { headerProblem } from '../core/node/http-headers.ts'
import { readBounded } from '../core/node/read-bounded.ts'
import { printable } from '../core/printable.ts'
import { withTimeout } from '../core/signals.ts'
import { version } from '../core/version.ts'
import { type AgentRequest, createAgents, type Route } from './http-agents.ts'
import { isSecureUrl } from './option-checks.ts'
import { failure } from './steps.ts'
import { DAY_MS } from './time.ts'

const MAX_RESPONSE_BYTES = 256 * 1024
/** The longest of Let's Encrypt's limits lasts a week. A longer Retry-After is taken for a mistake. */
export const MAX_RETRY_AFTER_MS = 7 * DAY_MS

export interface HttpRequest {
  method: string
  signal: AbortSignal
  headers?: Record<string, string>
  body?: string
  /** A longer limit than `requestTimeoutMs`, with the option that sets it. */
  timeout?: 'dialBackTimeoutMs'
}

export interface HttpResponse {
  status: number
  headers: IncomingHttpHeaders
  text: string
  retryAfterMs?: number
}

/** One exchange, bounded in time and size. It follows no redirect, so a signature or token reaches one host only. */
export type Http = (url: string, request: HttpRequest) => Promise<HttpResponse>

export type HttpClient = Http & {
  /** Closes the connections that are kept for reuse. They do not keep the process alive in any case. */
  closeIdle(): void
}

export function createHttp(settings: Route & { requestTimeoutMs: number; dialBackTimeoutMs: number }): HttpClient {
  const { plain, secure } = createAgents(settings)

  function exchange(target: URL, request: HttpRequest, signal: AbortSignal): Promise<HttpResponse> {
    const [send, agent] = target.protocol === 'https:' ? [tlsRequest, secure] : [plainRequest, plain]
    const headers = { 'user-agent': `peerline/${version}`, ...request.headers }
    const options: AgentRequest = { method: request.method, headers, agent, signal, connecting: signal }
    return new Promise((resolve, reject) => {
      let isAnswered = false
      const sent = send(target, options, (response) => {
        isAnswered = true
        read(response).then(resolve, reject)
      })
      sent.on('socket', revealResets).on('error', (error: NodeJS.ErrnoException) => {
        // The server closed a kept connection just as it was used again. Each retry uses one up, so this ends.
        const wasStale = sent.reusedSocket && !isAnswered && error.code === 'ECONNRESET' && !signal.aborted
        if (wasStale) resolve(exchange(target, request, signal))
        else reject(error)
      })
      sent.end(request.body)
    })
  }

  const http: Http = async (url, request) => {
    const { signal, timeout = 'requestTimeoutMs' } = request
    signal.throwIfAborted()
    if (!isSecureUrl(url)) throw failure(`"${printable(url)}" is not an https:// URL`)
    const target = new URL(url)
    try {
      return await withTimeout('it', settings[timeout], signal, (signal) => exchange(target, request, signal))
    } catch (error) {
      signal.throwIfAborted()
      const isLate = error instanceof PeerlineError && error.code === 'timeout'
      const reason = isLate ? `timed out, and ${timeout} is ${settings[timeout]}` : messageOf(error).trim()
      const advice = /certificate/.test(reason) ? '. If its CA is a private one, add it to trustedRoots' : ''
      throw failure(`no answer from ${target.origin}: ${reason}${advice}`, {}, error)
    }
  }
  const closeIdle = () => {
    plain.destroy()
    secure.destroy()
  }
  return Object.assign(http, { closeIdle })
}

async function read(response: IncomingMessage): Promise<HttpResponse> {
  const { statusCode: status = 0, headers } = response
  const text = await readText(response, MAX_RESPONSE_BYTES, 'the limit')
  const problem = headerProblem(response)
  if (problem) throw new Error(problem.text)
  return { status, headers, text, retryAfterMs: parseRetryAfter(headers['retry-after']) }
}

/** Reads the body of a request or response, or throws `too-large`. */
export async function readText(body: AsyncIterable<Buffer>, limitBytes: number, option: string): Promise<string> {
  return (await readBounded(body, limitBytes, (bytes) => tooLarge('the body', bytes, option, limitBytes))).toString()
}

/** Retry-After holds seconds or a date (RFC 9110, 10.2.3). */
export function parseRetryAfter(header = ''): number | undefined {
  const waitMs = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now()
  return Number.isNaN(waitMs) ? undefined : Math.min(Math.max(waitMs, 0), MAX_RETRY_AFTER_MS)
}

/** The value of a JSON text, or `undefined` if it is not one. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

/** A server's own words, on one bounded line. */
export const quote = (text: string): string => `"${printable(text.replace(/\s+/g, ' ').trim(), 600)}"`
