import type { IncomingMessage } from 'node:http'

/** Well below the 1,000 after which Node 20 drops headers without a word, so that such a message is always refused. */
const MAX_HEADERS = 500
/** Of each of these Node keeps the first, where a proxy may have gone by the last. */
const SINGLE_HEADERS = ['host', 'authorization']

/** Why a message's `headers` may not be what was sent, with the status that refuses it. Ask before reading any. */
export function headerProblem({ rawHeaders }: IncomingMessage): { status: 400 | 431; text: string } | undefined {
  if (rawHeaders.length > 2 * MAX_HEADERS) return { status: 431, text: `there are over ${MAX_HEADERS} headers` }
  const names = rawHeaders.filter((_, index) => index % 2 === 0).map((name) => name.toLowerCase())
  const repeated = SINGLE_HEADERS.find((name) => names.indexOf(name) !== names.lastIndexOf(name))
  return repeated === undefined ? undefined : { status: 400, text: `there is more than one ${repeated} header` }
}
