import { once } from 'node:events'
import type { IncomingMessage } from 'node:http'
import { tooLarge } from '../../../../core/errors.ts'
import { revealResets } from '../../../../core/node/hidden-reset.ts'
import { readBounded } from '../../../../core/node/read-bounded.ts'
import { metadataHeaders } from '../../model/metadata.ts'
import type { Handler } from '../../model/schemas.ts'
import type { Backend } from './service.ts'

/** Below the idle limit of common servers, so that a request is not sent on a socket that is being closed. */
const IDLE_SOCKET_MS = 1000

/** Posts each request to a URL. The body of a 2xx answer is the reply, and any other answer is a failure. */
export async function httpBackend(declared: Handler, maxResponseBytes: number): Promise<Backend> {
  const { http = '', contentType = 'application/octet-stream' } = declared
  const url = new URL(http)
  const { Agent, request } = url.protocol === 'http:' ? await import('node:http') : await import('node:https')
  const agent = new Agent({ keepAlive: true, timeout: IDLE_SOCKET_MS })
  const tooMuch = (bytes: number): Error => tooLarge("the service's answer", bytes, 'max-response', maxResponseBytes)

  return async (body, { peer, protocol, metadata, signal }) => {
    const own = {
      'content-type': contentType,
      'content-length': body.length,
      'peerline-peer-id': `${peer}`,
      'peerline-protocol': protocol,
    }
    // Some servers ignore the headers beyond a count, so the caller's come last.
    const headers = { host: url.host, ...own, ...metadataHeaders(metadata) }
    const outgoing = request(url, { method: 'POST', headers, agent, signal }).on('socket', revealResets)
    // Node takes a reset for the end of an answer that states no length.
    outgoing.on('error', () => {})
    outgoing.once('response', (answer) => outgoing.on('error', (error) => answer.complete || answer.destroy(error)))
    const [answer] = (await once(outgoing.end(body), 'response')) as [IncomingMessage]
    const { statusCode = 0 } = answer
    if (statusCode >= 200 && statusCode < 300) return readBounded(answer, maxResponseBytes, tooMuch)
    answer.destroy()
    throw new Error(`${url.origin} answered with status ${statusCode}`)
  }
}
