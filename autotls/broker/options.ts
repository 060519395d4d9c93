import { isIP } from 'node:net'
import { z } from 'zod'
import { contained } from '../../core/warnings.ts'
import type { ResolverLike } from '../../transports/dns/resolver.ts'
import {
  checkOptions,
  count,
  domainName,
  durationMs,
  headerToken,
  listOf,
  parseSocketAddress,
  resolver,
} from '../option-checks.ts'
import { HOUR_MS } from '../time.ts'

/** Options of {@link createBroker}. */
export interface BrokerOptions {
  /** The zone that is delegated to the broker. */
  domain: string
  /** Where pending challenges are kept. Without it they end with the process. */
  folder?: string
  /** `IP:PORT` for registration. Default `0.0.0.0:443` with `tls`, else `127.0.0.1:8080` for a proxy. */
  http?: string
  /** `IP:PORT` for DNS over UDP and TCP. Default `0.0.0.0:53`. */
  dns?: string | string[]
  /** The Host header that clients send, with its port unless that is 443. Default `registration.<domain>`. */
  hostname?: string
  /** A certificate for `hostname` and its key, in PEM. */
  tls?: { cert: string; key: string }
  /** Takes the client's IP from the last entry of X-Forwarded-For. Default `false`. */
  trustProxy?: boolean
  /** A secret that clients must send. */
  token?: string
  /** The broker's own IPs: the A and AAAA records of the zone, and of `hostname` and name servers within it. */
  publicIps?: string | string[]
  /** The zone's NS records. Default `ns.<domain>`. */
  nameServers?: string | string[]
  /** The CAs that the zone's CAA records allow. Default `letsencrypt.org`; an empty list allows all. */
  caa?: string | string[]
  /** Also dials private, loopback and IPv4 link-local addresses. Default `false`. */
  allowPrivateAddresses?: boolean
  /** For names in the addresses to dial: DNS servers as `IP` or `IP:PORT`, or a resolver. Default: the system's. */
  resolver?: string | string[] | ResolverLike
  /** Is told of each authenticated registration, and how it ended. */
  onRegistration?: (registration: BrokerRegistration) => void
  /** Default 16 KiB. */
  maxBodyBytes?: number
  /** Addresses in one registration, and again the dials that they resolve to. Default 32. */
  maxAddresses?: number
  /** Dial-backs at once. Default 32. */
  maxDialBacks?: number
  /** Challenges held at once. Default 10,000. */
  maxChallenges?: number
  /** Open connections on each TCP port. Default 1024. */
  maxConnections?: number
  /** For one IPv4 address or IPv6 /64. A registration takes two. Default 60. */
  requestsPerMinute?: number
  /** UDP answers for one IPv4 address or IPv6 /64; beyond that, it is sent to TCP. Default 200. */
  queriesPerSecond?: number
  /** Limit for a request or query to arrive. Default 10 s. */
  requestTimeoutMs?: number
  /** Limit for a dial-back, with its name lookups. Default 15 s. */
  dialBackTimeoutMs?: number
  /** How long a challenge stays in DNS. Default 1 h. */
  challengeLifetimeMs?: number
}

/** The end of one registration. `message` is printable, and empty on success. */
export interface BrokerRegistration {
  peerId: string
  clientIp: string
  status: number
  message: string
}

const socketAddress = z
  .string()
  .transform(parseSocketAddress)
  .pipe(z.object({ host: z.string(), port: z.number() }, 'expected IP:PORT'))

const schema = z
  .strictObject({
    domain: domainName,
    folder: z.string().min(1).optional(),
    http: socketAddress.optional(),
    dns: listOf(socketAddress)
      .refine((addresses) => addresses.length > 0, 'expected IP:PORT')
      .prefault('0.0.0.0:53'),
    hostname: z
      .string()
      .toLowerCase()
      .regex(/^([a-z0-9.-]+|\[[0-9a-f:]+\])(:\d+)?$/, 'expected HOST or HOST:PORT')
      .optional(),
    tls: z.strictObject({ cert: z.string(), key: z.string() }).optional(),
    trustProxy: z.boolean().default(false),
    token: headerToken.optional(),
    publicIps: listOf(z.string().refine((ip) => isIP(ip) !== 0 && !ip.includes('%'), 'expected an IP')).default([]),
    nameServers: listOf(domainName).default([]),
    caa: listOf(domainName).default(['letsencrypt.org']),
    allowPrivateAddresses: z.boolean().default(false),
    resolver,
    onRegistration: z.custom<BrokerOptions['onRegistration']>((value) => typeof value === 'function').optional(),
    maxBodyBytes: count(16 * 1024),
    maxAddresses: count(32),
    maxDialBacks: count(32),
    maxChallenges: count(10_000),
    maxConnections: count(1024),
    requestsPerMinute: count(60),
    queriesPerSecond: count(200),
    requestTimeoutMs: durationMs(10_000),
    dialBackTimeoutMs: durationMs(15_000),
    challengeLifetimeMs: durationMs(HOUR_MS),
  } satisfies Record<keyof BrokerOptions, z.ZodType>)
  .transform((options) => ({
    ...options,
    onRegistration: options.onRegistration && contained('onRegistration', options.onRegistration),
    http: options.http ?? (options.tls ? { host: '0.0.0.0', port: 443 } : { host: '127.0.0.1', port: 8080 }),
    hostname: options.hostname?.replace(/:443$/, '') ?? `registration.${options.domain}`,
    nameServers: options.nameServers.length > 0 ? options.nameServers : [`ns.${options.domain}`],
  }))

export type BrokerSettings = z.output<typeof schema>

export const toBrokerSettings = (options: BrokerOptions): BrokerSettings => checkOptions('broker', schema, options)
