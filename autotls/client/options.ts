import { isIP } from 'node:net'
import { z } from 'zod'
import type { ResolverLike } from '../../transports/dns/resolver.ts'
import { HttpProxy, type ProxyOptions } from '../../transports/proxy/http-proxy.ts'
import {
  checkOptions,
  domainName,
  durationMs,
  headerToken,
  hostName,
  isSecureUrl,
  listOf,
  pemCertificate,
  resolver,
  secureUrl,
} from '../option-checks.ts'
import { HOUR_MS, MINUTE_MS } from '../time.ts'

/** Options of {@link autoTls}. Turning AutoTLS on accepts the terms of service of its CA. */
export interface AutoTlsOptions {
  /** Gets a certificate for each public IP of the node. With this or `names`, a broker is used only if `domain` is set. */
  ip?: boolean
  /** Gets a certificate for each of these domain names, which must point at the node. */
  names?: string | readonly string[]
  /** The local port that public port 443 leads to, for TLS-ALPN-01. Not needed if the node listens on 443. */
  tlsPort?: number
  /** The local port that public port 80 leads to, for HTTP-01. Not needed if the node listens on 80. */
  httpPort?: number
  /** Where the account, certificate and backoff are kept. Without it, every start orders a new certificate. */
  folder?: string
  /** `'letsencrypt'` (default), `'staging'` for Let's Encrypt's test CA, or the URL of an ACME directory. */
  ca?: string
  /** A contact for a new ACME account. */
  email?: string
  /** External account binding, for a CA that demands it. `hmacKey` is in base64url. */
  externalAccount?: { keyId: string; hmacKey: string }
  /** An ACME profile of the CA, such as `'shortlived'`, which IP certificates always use. */
  profile?: string
  /** Roots in PEM that are trusted for HTTPS to the CA and the broker, beside Node's own. */
  trustedRoots?: string | string[]
  /** The broker's zone. Default `'libp2p.direct'`. */
  domain?: string
  /** The broker's URL. Default `https://registration.<domain>`. */
  broker?: string
  /** The broker's access token, if it demands one. */
  brokerToken?: string
  /** Where to look for the challenge: DNS servers as `IP` or `IP:PORT`, or a resolver. Default: the system's. */
  resolver?: string | string[] | ResolverLike
  /** An HTTP proxy for requests to the CA and the broker. Loopback is always dialed directly. */
  proxy?: string | ProxyOptions
  /** Also uses private, loopback and NAT64 addresses, for a broker on the same network. Default `false`. */
  allowPrivateAddresses?: boolean
  /** Announces `/dns4/<name>/tcp/…/tls/ws` (`'short'`, default) or `/ip4/…/tls/sni/<name>/ws` (`'long'`). */
  addressForm?: 'short' | 'long'
  /** Limit for one HTTP request. Default 30 s. */
  requestTimeoutMs?: number
  /** Limit for the broker's dial-back. Default 70 s. */
  dialBackTimeoutMs?: number
  /** Limit for the challenge to show in DNS. Default 3 min. */
  dnsTimeoutMs?: number
  /** Limit for the CA to validate, and again to issue. Default 3 min. */
  caTimeoutMs?: number
  /** The first pause between two polls; it doubles from there. Default 1 s. */
  pollIntervalMs?: number
  /** The pause after a first failure; it doubles with each further one. Default 1 min. */
  retryMinMs?: number
  /** The longest pause after a failure, unless a server asks for more. Default 6 h. */
  retryMaxMs?: number
  /** The longest time between two questions to the CA about when to renew. Default 24 h. */
  renewalCheckMs?: number
}

const PUBLIC_DOMAIN = 'libp2p.direct'
const NAMED_CAS = new Map([
  ['letsencrypt', 'https://acme-v02.api.letsencrypt.org/directory'],
  ['staging', 'https://acme-staging-v02.api.letsencrypt.org/directory'],
])

const MAX_NAMES = 32
const port = z.int().min(1).max(65_535).optional()
const ownName = z
  .string()
  .refine((name) => !name.startsWith('*'), 'a wildcard cannot be validated by dialing the node')
  .refine((name) => isIP(name) === 0, 'expected a domain name; for an IP, set ip')
  .pipe(hostName)

const schema = z
  .strictObject({
    ip: z.boolean().default(false),
    names: listOf(ownName)
      .pipe(z.array(z.string()).max(MAX_NAMES))
      .transform((names) => [...new Set(names)])
      .default([]),
    tlsPort: port,
    httpPort: port,
    folder: z.string().min(1).optional(),
    ca: z
      .string()
      .default('letsencrypt')
      .transform((ca) => NAMED_CAS.get(ca) ?? ca)
      .refine(isSecureUrl, 'expected "letsencrypt", "staging" or the https:// URL of an ACME directory'),
    email: z.email().optional(),
    externalAccount: z
      .strictObject({ keyId: z.string().min(1), hmacKey: z.string().regex(/^[\w+/-]+=*$/, 'expected base64url') })
      .optional(),
    profile: z.string().min(1).optional(),
    trustedRoots: listOf(pemCertificate).default([]),
    domain: domainName.optional(),
    broker: secureUrl.optional(),
    brokerToken: headerToken.optional(),
    resolver,
    proxy: z
      .custom<string | ProxyOptions>()
      .transform((given) => new HttpProxy(given))
      .optional(),
    allowPrivateAddresses: z.boolean().default(false),
    addressForm: z.enum(['short', 'long']).default('short'),
    requestTimeoutMs: durationMs(30_000),
    dialBackTimeoutMs: durationMs(70_000),
    dnsTimeoutMs: durationMs(3 * MINUTE_MS),
    caTimeoutMs: durationMs(3 * MINUTE_MS),
    pollIntervalMs: durationMs(1000),
    retryMinMs: durationMs(MINUTE_MS),
    retryMaxMs: durationMs(6 * HOUR_MS),
    renewalCheckMs: durationMs(24 * HOUR_MS),
  } satisfies Record<keyof AutoTlsOptions, z.ZodType>)
  .refine(({ broker, domain }) => !broker || domain, {
    path: ['domain'],
    error: 'name the zone that the broker serves',
  })
  .refine(({ retryMinMs, retryMaxMs }) => retryMinMs <= retryMaxMs, {
    path: ['retryMinMs'],
    error: 'is over retryMaxMs',
  })
  .transform((options) => {
    const domain = options.domain ?? PUBLIC_DOMAIN
    const broker = options.broker?.replace(/\/+$/, '') ?? `https://registration.${domain}`
    const usesBroker = options.domain !== undefined || !(options.ip || options.names.length > 0)
    return { ...options, domain, broker, usesBroker }
  })

/** The options, checked and with their defaults. `ca` is a URL. */
export type Settings = z.output<typeof schema>

export const toSettings = (options: AutoTlsOptions): Settings => checkOptions('AutoTLS', schema, options)
