import type { ServerResponse } from 'node:http'
import { type ErrorCode, messageOf, PeerlineError } from '../../../core/errors.ts'
import { printable } from '../../../core/printable.ts'
import type { Failure } from '../model/schemas.ts'

const MAX_MESSAGE_CHARS = 4000

/** A failure of HTTP itself, which chooses its own status. */
export class HttpError extends Error {
  readonly status: number
  readonly code: ErrorCode | 'not-found'

  constructor(status: number, code: HttpError['code'], message: string) {
    super(message)
    this.status = status
    this.code = code
  }
}

/** Any other code is a failure of the peer or of the network. */
const STATUS_BY_CODE: Partial<Record<ErrorCode, number>> = {
  'invalid-argument': 400,
  'invalid-address': 400,
  'invalid-encoding': 400,
  'invalid-config': 400,
  'listen-failed': 409,
  throttled: 429,
  storage: 500,
  'host-closed': 503,
  timeout: 504,
}

export function sendFailure(response: ServerResponse, thrown: unknown): void {
  if (response.headersSent) return void response.destroy()
  let status = 500
  const error: Failure['error'] = { code: 'internal', message: printable(messageOf(thrown), MAX_MESSAGE_CHARS) }
  if (thrown instanceof HttpError) {
    status = thrown.status
    error.code = thrown.code
  } else if (thrown instanceof PeerlineError) {
    status = STATUS_BY_CODE[thrown.code] ?? 502
    error.code = thrown.code
    error.mayHaveRun = thrown.mayHaveRun
  }
  if (status === 401) response.setHeader('www-authenticate', 'Bearer')
  response.writeHead(status, { 'content-type': 'application/json' }).end(`${JSON.stringify({ error })}\n`)
}
