import type { IncomingMessage, ServerResponse } from 'node:http'
import { pipeline, Readable } from 'node:stream'
import { finished } from 'node:stream/promises'
import { PeerlineError, tooLarge } from '../../../core/errors.ts'
import { readBounded } from '../../../core/node/read-bounded.ts'
import { decodeTextFile } from '../../host/home/text-file.ts'
import { useTicket } from '../runtime/members.ts'
import type { RunningDaemon } from '../runtime/running-daemon.ts'
import { MAX_REQUEST_BYTES } from './control-socket.ts'
import { HttpError } from './http-error.ts'
import { monitorRoutes } from './monitor-routes.ts'
import { type Route, readsQuery } from './route.ts'

const MAX_JSON_BYTES = 1024 * 1024

/** Who is asking: the daemon's own user, a holder of the token, or anyone who reaches the metrics port. */
export type Role = 'owner' | 'admin' | 'monitor'

/** Answers one request of a client that has passed its listener's guard. */
export async function dispatch(
  daemon: RunningDaemon,
  role: Role,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const [path = '', ...query] = (request.url ?? '').split('?')
  const served = role === 'monitor' ? monitorRoutes : (await import('./routes.ts')).routes
  const route = findRoute(served, request.method, path)
  const gone = new AbortController()
  response.once('close', () => response.writableFinished || gone.abort())
  if (request.socket.destroyed) return
  const bytes = await readBody(request, route.takesBytes ? MAX_REQUEST_BYTES : MAX_JSON_BYTES)
  const input = validate(route, readsQuery(route) ? parseQuery(query.join('?')) : parseJson(bytes))
  const output = await route.run(await withTicketUsed(daemon, route, input), {
    daemon,
    bytes,
    signal: gone.signal,
    isOwner: role === 'owner',
  })
  for (const [name, value] of Object.entries(route.headers ?? {})) response.setHeader(name, value)
  const isJson = typeof route.output !== 'string'
  response.setHeader('content-type', isJson ? 'application/json' : (route.output as string))
  if (!(output instanceof Readable)) return void response.end(isJson ? `${JSON.stringify(output)}\n` : output)
  response.flushHeaders()
  pipeline(output, response, () => {})
}

/** A ticket is a target in every route that dials. */
async function withTicketUsed({ host, options }: RunningDaemon, { method }: Route, input: unknown): Promise<unknown> {
  const { target } = Object(input)
  if (target === undefined || method !== 'POST') return input
  return { ...(input as object), target: await useTicket(options.home, target, (ticket) => host.members.join(ticket)) }
}

function findRoute(all: Route[], method: string | undefined, path: string): Route {
  const atPath = all.filter((route) => route.path === path)
  const route = atPath.find((each) => each.method === (method === 'HEAD' ? 'GET' : method))
  if (route) return route
  if (atPath.length === 0) throw new HttpError(404, 'not-found', `there is no ${path} here`)
  throw new HttpError(405, 'invalid-argument', `${path} takes ${atPath.map((each) => each.method).join(' or ')}`)
}

function readBody(request: IncomingMessage, maxBytes: number): Promise<Uint8Array> {
  const tooMuch = (bytes: number): Error =>
    new HttpError(413, 'too-large', tooLarge('the body', bytes, 'the limit', maxBytes).message)
  return readBounded(request.iterator({ destroyOnReturn: false }), maxBytes, tooMuch).catch(async (error) => {
    // A client that is cut off while it sends may never see the answer.
    await finished(request.resume())
    throw error
  })
}

/** A name that is repeated gives a list. */
function parseQuery(query: string): unknown {
  const parameters = new URLSearchParams(query)
  const valueAt = (name: string): unknown => {
    const values = parameters.getAll(name)
    return values.length === 1 ? values[0] : values
  }
  return Object.fromEntries([...new Set(parameters.keys())].map((name) => [name, valueAt(name)]))
}

function parseJson(bytes: Uint8Array): unknown {
  try {
    return bytes.length === 0 ? {} : JSON.parse(decodeTextFile(bytes))
  } catch (cause) {
    throw new PeerlineError('invalid-argument', 'the body is not JSON', { cause })
  }
}

function validate({ input }: Route, given: unknown): unknown {
  const result = input?.safeParse(given)
  if (!result?.error) return result?.data
  const problems = result.error.issues
    .slice(0, 5)
    .map(({ path, message }) => `${path.join('.') || 'input'}: ${message}`)
  throw new PeerlineError('invalid-argument', problems.join('; '))
}
