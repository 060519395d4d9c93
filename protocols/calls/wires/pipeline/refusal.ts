import { PeerlineError, tooLarge } from '../../../../core/errors.ts'
import { printable } from '../../../../core/printable.ts'
import type { PipelineExchange } from './exchange.ts'
import type { RefusalFrame } from './frames.ts'

/** Whether the peer promises, with this refusal, that its handler has not started. */
export function isBeforeHandler({ code, hasRun }: RefusalFrame): boolean {
  return !hasRun && code !== 'no-response' && code !== 'timeout'
}

/** What a refusal means to the caller. */
export function readRefusal(
  { code, retryAfterMs, maxRequestBytes = 0 }: RefusalFrame,
  body: Uint8Array,
  { protocolId: id, requestBytes, refusedAfterBytes }: PipelineExchange,
): PeerlineError {
  const detail = body.length === 0 ? '' : `: ${printable(new TextDecoder().decode(body), 1024)}`
  switch (code) {
    case 'unsupported-protocol':
      return new PeerlineError('unsupported-protocol', `the peer has no handler for ${id}`)
    case 'wrong-shape':
      return new PeerlineError('unsupported-protocol', `the peer cannot take this call${detail}`)
    case 'refused':
      return new PeerlineError('refused', `the peer does not allow this host to call ${id}${detail}`)
    case 'throttled':
      return new PeerlineError('throttled', `the peer is at its limits for ${id}`, { data: { retryAfterMs } })
    case 'too-large':
      return tooLarge('the request', requestBytes, "the peer's maxRequestBytes", maxRequestBytes)
    case 'undecodable':
      return new PeerlineError('undecodable', `the peer cannot decode the request as ${id}${detail}`)
    case 'host-closed':
      return shuttingDown()
    case 'timeout': {
      const moment = refusedAfterBytes > 0 ? `, after ${refusedAfterBytes} bytes of the reply had come` : ''
      return new PeerlineError('timeout', `${id}: the peer's deadline passed${moment}${detail}`)
    }
    default:
      return new PeerlineError('no-response', `the peer's handler of ${id} failed; only the peer knows why`)
  }
}

export function shuttingDown(): PeerlineError {
  return new PeerlineError('connection-closed', 'the peer is shutting down')
}
