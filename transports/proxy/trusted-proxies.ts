import { parseIp, ranges, unmapped } from '../../core/address/ip.ts'
import { invalidArgument } from '../../core/checks.ts'
import { readCidr } from '../../core/cidr.ts'
import type { Source } from './proxy-protocol.ts'

const UNIX = 'unix'

/** The reverse proxies that may state a peer's IP. A `source` of `undefined` is the far end of a Unix socket. */
export class TrustedProxies {
  readonly #hasIp: ((ip: Uint8Array) => boolean) | undefined
  readonly #hasUnix: boolean

  constructor(entries: readonly string[] = []) {
    const refuse = (value: unknown): never => {
      throw invalidArgument('trustedProxies', `a list of IPs, CIDR ranges and "${UNIX}"`, value)
    }
    if (!Array.isArray(entries)) refuse(entries)
    const ips = entries.filter((entry) => entry !== UNIX)
    if (ips.length > 0) this.#hasIp = ranges(...ips.map((entry) => readCidr(String(entry)) ?? refuse(entry)))
    this.#hasUnix = ips.length < entries.length
  }

  has(source: Source | undefined): boolean {
    if (source === undefined) return this.#hasUnix
    if (this.#hasIp === undefined) return false
    const ip = parseIp(source.address)
    return ip !== undefined && this.#hasIp(unmapped(ip))
  }

  /**
   * Follows `X-Forwarded-For` back from `nearest`. Each proxy appends the IP of its own client, so the header is read
   * from the right, and only as far as its writers are trusted. Anything further left may be the peer's invention.
   */
  clientBehind(nearest: Source | undefined, forwardedFor: string): Source | undefined {
    let client = nearest
    for (const entry of forwardedFor.split(',').reverse()) {
      // Some proxies add a port, and then put an IPv6 address in brackets. A link-local one may have a zone.
      const address = entry
        .trim()
        .replace(/^(?:\[(.*)\]|([\d.]+))(?::\d+)?$/, '$1$2')
        .replace(/%.*/, '')
      if (!this.has(client) || !parseIp(address)) break
      client = { address, port: nearest?.port ?? 0 }
    }
    return client
  }
}
