import type { Socket } from 'node:net'
import type { SecureContext } from 'node:tls'
import { parseForgeName } from '../../core/address/forge-name.ts'
import { parseIp, ranges, unmapped } from '../../core/address/ip.ts'
import { readCidr } from '../../core/cidr.ts'
import { messageOf, PeerlineError } from '../../core/errors.ts'
import { checkTypes, either, listOf, optionsOf, STRING } from '../../core/option-kinds.ts'

/** An HTTP proxy for outgoing TLS connections. Loopback is always dialed directly. */
export interface ProxyOptions {
  /** `http://host:port` or `https://host:port`, with `user:password@` before the host if the proxy asks for one. */
  url: string
  /**
   * Hosts to dial directly, as a list or as the text of `NO_PROXY`. An entry is a domain (which covers its subdomains),
   * an IP, a CIDR range or `*`. A domain or an IP may end in `:port`.
   */
  noProxy?: string | readonly string[]
}

export const PROXY = either(
  STRING,
  optionsOf<ProxyOptions>({ url: STRING, noProxy: either(STRING, listOf(STRING, 'strings')) }),
)

export interface TunnelOptions {
  /** Bounds the wait. */
  signal: AbortSignal
  /** The roots that an `https://` proxy's own certificate is checked against. Default: Node's. */
  secureContext?: SecureContext
}

type Rule = (host: string, port: number) => boolean

const isLocalIp = ranges('127.0.0.0/8', '::1/128', '0.0.0.0/32', '::/128')

/** Decides which connections go through a proxy, and opens those with CONNECT. */
export class HttpProxy {
  readonly #url: URL
  readonly #direct: Rule[]

  /** Throws `invalid-argument` for an option that is malformed. */
  constructor(option: string | ProxyOptions) {
    checkTypes('a proxy', { proxy: option }, { proxy: PROXY })
    const { url, noProxy = [] }: ProxyOptions = typeof option === 'string' ? { url: option } : option
    const entries = [noProxy].flat()
    this.#url = readUrl(url)
    this.#direct = [isLoopback, ...entries.flatMap((entry) => entry.match(/[^\s,]+/g) ?? []).map(readRule)]
  }

  /** Whether a connection to `host` goes through the proxy. `host` is a name or an IP, with or without brackets. */
  appliesTo(host: string, port: number): boolean {
    return !this.#direct.some((rule) => rule(canonical(host), port))
  }

  /** Gives a socket that leads to `host`, whose name the proxy resolves. Throws `dial-failed`, or the signal's error. */
  async connect(host: string, port: number, options: TunnelOptions): Promise<Socket> {
    const { openTunnel } = await import('./tunnel.ts')
    return openTunnel(this.#url, canonical(host), port, options)
  }
}

/**
 * The proxy that `HTTPS_PROXY` and `NO_PROXY` name. As in curl, the lower-case spellings come first. A proxy that
 * cannot be used, such as a SOCKS one meant for other programs, is reported to `onUnusable` and ignored.
 */
export function proxyFromEnvironment(
  environment: Record<string, string | undefined>,
  onUnusable: (message: string) => void,
): ProxyOptions | undefined {
  const url = (environment.https_proxy || environment.HTTPS_PROXY)?.trim()
  if (!url) return undefined
  try {
    readUrl(url)
    return { url, noProxy: environment.no_proxy || environment.NO_PROXY || '' }
  } catch (error) {
    onUnusable(`HTTPS_PROXY is ignored: ${messageOf(error)}`)
    return undefined
  }
}

/** The error leaves the text out, because it may hold a password. */
function readUrl(text: string): URL {
  try {
    const url = new URL(text.includes('://') ? text : `http://${text}`)
    decodeURIComponent(`${url.username}:${url.password}`)
    if (url.protocol === 'http:' || url.protocol === 'https:') return url
  } catch {
    // One message covers every way in which a URL can be wrong.
  }
  throw new PeerlineError('invalid-argument', 'the proxy must be a URL like http://host:port or https://host:port')
}

/** Only an IPv6 address loses its brackets and zone. Cut from a name, they would leave another than `deny` judged. */
function canonical(host: string): string {
  const ip = host.replace(/^\[|\]$|%.*/g, '')
  return (parseIp(ip)?.length === 16 ? ip : host.replace(/\.$/, '')).toLowerCase()
}

const isWithin = (name: string, domain: string): boolean => name === domain || name.endsWith(`.${domain}`)

/** An AutoTLS name spells its IP, so it needs no look-up to be judged by that. */
function ipOf(host: string): Uint8Array | undefined {
  const ip = parseIp(parseForgeName(host)?.ip ?? host)
  return ip && unmapped(ip)
}

function isLoopback(host: string): boolean {
  const ip = ipOf(host)
  return ip ? isLocalIp(ip) : isWithin(host, 'localhost')
}

function readRule(entry: string): Rule {
  if (entry === '*') return () => true
  const [, name = entry, onlyPort] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? []
  const pattern = canonical(name).replace(/^\*?\./, '')
  const cidr = readCidr(pattern)
  const isInRange = cidr && ranges(cidr)
  const matches = (host: string): boolean =>
    isInRange ? isInRange(ipOf(host) ?? new Uint8Array()) : !parseIp(host) && isWithin(host, pattern)
  return (host, port) => matches(host) && (onlyPort === undefined || Number(onlyPort) === port)
}
