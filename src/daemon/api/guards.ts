/** What stands between a TCP port and the routes. The Unix socket needs none of it. */
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { isIP } from 'node:net'
import { join } from 'node:path'
import { PeerlineError } from '../../../core/errors.ts'
import { readFileIfPresent, writeFileAtomic } from '../../../core/node/atomic-file.ts'
import { decodeTextFile } from '../../host/home/text-file.ts'
import { HttpError } from './http-error.ts'

const TOKEN_SHAPE = /^[!-~]{16,512}$/

const digest = (text: string): Buffer => createHash('sha256').update(text).digest()

/** The token that was configured, or else that of the home folder, which is made on first use. */
export async function apiToken(home: string, configured: string | undefined): Promise<string> {
  const path = join(home, 'api.token')
  const stored = configured === undefined ? await readFileIfPresent(path, 4096) : undefined
  const token = configured ?? (stored && decodeTextFile(stored).trim())
  if (token === undefined) {
    const made = randomBytes(32).toString('base64url')
    await writeFileAtomic(path, `${made}\n`)
    return made
  }
  if (TOKEN_SHAPE.test(token)) return token
  throw new PeerlineError(
    'invalid-config',
    `${stored ? path : 'api-token'} must be 16 to 512 ASCII characters, with no space`,
  )
}

/** Admits a bearer of the token, unless it is a web page. No CORS header is ever sent, so a preflight fails too. */
export function tokenGuard(token: string): (request: IncomingMessage) => void {
  const expected = digest(token)
  return ({ headers }) => {
    if (headers.origin !== undefined) throw new HttpError(403, 'refused', 'web pages may not use the control API')
    const given = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1] ?? ''
    if (timingSafeEqual(digest(given), expected)) return
    throw new HttpError(
      401,
      'refused',
      'send "Authorization: Bearer" with the token, which is in api.token in the home',
    )
  }
}

/** On loopback, refuses a request under any name but localhost: a web page that has pointed its own name here. */
export function rebindingGuard({ headers: { host = 'localhost' }, socket }: IncomingMessage): void {
  const isLoopback = /^(::1$|(::ffff:)?127\.)/.test(socket.localAddress ?? '')
  const name = host.replace(/:\d+$/, '').replace(/^\[(.*)\]$/, '$1')
  if (!isLoopback || isIP(name) !== 0 || /(^|\.)localhost$/i.test(name)) return
  throw new HttpError(403, 'refused', 'on loopback, this port answers only to localhost or an IP address')
}
