import type { Multiaddr } from '@multiformats/multiaddr'
import { quoted } from '../encoding/bytes.ts'
import { messageOf, PeerlineError } from '../errors.ts'
import { printable } from '../printable.ts'
import { formatMultiaddr, fromParts, parseMultiaddr, partNamed } from './multiaddr.ts'
import { type Part, partsOf } from './parts.ts'
import { ipParts } from './socket-address.ts'

const SCHEMES = new Map<string, { transport: 'tcp' | 'udp'; port?: string; above: string[] }>([
  ['tcp', { transport: 'tcp', above: [] }],
  ['udp', { transport: 'udp', above: [] }],
  ['quic', { transport: 'udp', above: ['quic-v1'] }],
  ['ws', { transport: 'tcp', port: '80', above: ['ws'] }],
  ['wss', { transport: 'tcp', port: '443', above: ['tls', 'ws'] }],
  ['http', { transport: 'tcp', port: '80', above: ['http'] }],
  ['https', { transport: 'tcp', port: '443', above: ['tls', 'http'] }],
])

const URL_SHAPE = /^(?:(?<scheme>[a-z]+):\/\/)?(?<host>\[[^\]]+\]|[\w.-]+)(?::(?<port>\d+))?(?<path>\/[^?#]*)?$/i
const EXAMPLE = '/ip4/127.0.0.1/tcp/4001'

/**
 * Reads what a person typed: a multiaddr, a URL or `host:port`, each of which may end in `/p2p/<id>`. Anything else
 * throws `invalid-address`, with the multiaddr that was probably meant.
 */
export function addressFromText(input: string): Multiaddr {
  const text = input.trim()
  try {
    return text.startsWith('/') ? parseMultiaddr(text) : fromParts(convert(text))
  } catch (cause) {
    const guess = suggest(text)
    const problem = text.startsWith('/') ? messageOf(cause) : `${quoted(text)} is not an address: ${messageOf(cause)}`
    const hint = guess ? `Did you mean ${printable(guess)}?` : `A multiaddr looks like ${EXAMPLE}`
    throw new PeerlineError('invalid-address', `${problem}. ${hint}`, { cause })
  }
}

function convert(text: string): Part[] {
  if (text.startsWith('unix:')) return [partNamed('unix', text.replace(/^unix:(\/\/)?/, ''))]
  const url = URL_SHAPE.exec(text)?.groups
  if (!url?.host) throw new Error('expected a multiaddr, a URL or host:port')
  const scheme = SCHEMES.get(url.scheme?.toLowerCase() ?? 'tcp')
  if (!scheme) throw new Error(`its scheme is none of ${[...SCHEMES.keys()].join(', ')} and unix`)
  const port = url.port ?? scheme.port
  if (!port) throw new Error('it has no port')
  const stack = [
    ...hostParts(url.host),
    partNamed(scheme.transport, port),
    ...scheme.above.map((name) => partNamed(name)),
  ]
  const { path = '/' } = url
  if (path === '/') return stack
  if (path.startsWith('/p2p/')) return [...stack, ...partsOf(path)]
  if (scheme.port) return [...stack, partNamed('http-path', httpPathOf(path))]
  throw new Error('only /p2p/<id> may follow the port')
}

/** Unlike an `http-path` value, a URL's path has no special meaning for `+`. */
const httpPathOf = (path: string): string => path.slice(1).replaceAll('+', '%2B')

function hostParts(host: string): Part[] {
  const ip = ipParts(host.replace(/^\[|\]$/g, '').replace('%25', '%'))
  if (ip) return ip
  if (/^\[|^[\d.]+$/.test(host)) throw new Error(`${quoted(host)} is not an IP address`)
  return [partNamed('dns', host)]
}

/** The usual slips, each as a repair. */
const REPAIRS: ((text: string) => string)[] = [
  (text) => `/${text}`,
  (text) => text.replace(/\/(?:ipv?|IPv?)([46])\//, '/ip$1/'),
  (text) => text.replace(/^(\/\w+\/[\w.-]+):(\d+)/, '$1/tcp/$2'),
  (text) => text.replace(/^\/ip4\/(?=[^/]*:[^/]*:)/, '/ip6/'),
  (text) => text.replace(/^\/ip([46])\/(?=[\w.-]*[a-z][\w.-]*(\/|$))/i, '/dns$1/'),
  (text) => text.replace(/^\/ip6\/\[([^\]]*)\]/, '/ip6/$1'),
  (text) => text.replace(/\/(?=12D3KooW|16Uiu2|Qm)/, '/p2p/'),
  (text) => (ipParts(text) && text.includes(':') ? `[${text}]:4001` : text),
  (text) => (/\.|^localhost$|:\/\//.test(text) ? `${text}:4001` : text),
]

function suggest(text: string): string | undefined {
  for (const repair of REPAIRS) {
    const repaired = repair(text)
    try {
      return formatMultiaddr(repaired.startsWith('/') ? repaired : fromParts(convert(repaired)))
    } catch {
      // That was not the slip.
    }
  }
  return undefined
}
