import { X509Certificate } from 'node:crypto'
import { isIP } from 'node:net'
import { z } from 'zod'
import { MAX_INT32 } from '../core/checks.ts'
import { PeerlineError } from '../core/errors.ts'
import { checkTypes, either, listOf as listOfKind, STRING } from '../core/option-kinds.ts'
import { printable } from '../core/printable.ts'
import { RESOLVER, type Resolver, type ResolverLike, toResolver } from '../transports/dns/resolver.ts'
import { systemResolver } from '../transports/dns/system-resolver.ts'
import { resolverAt } from './dns-servers.ts'

/** Leaves room in a name's 253 characters for a peer's label and the longest IPv6 label. */
const MAX_DOMAIN_CHARS = 149
const HOST_NAME = /^(?!-)[a-z0-9-]{1,63}(?<!-)(\.(?!-)[a-z0-9-]{1,63}(?<!-))*$/

/** Splits `1.2.3.4:53` or `[::1]:53`. Gives `undefined` for anything else. */
export function parseSocketAddress(text: string): { host: string; port: number } | undefined {
  const [, v6, v4, port] = /^(?:\[(.+)\]|([^:]+)):(\d{1,5})$/.exec(text) ?? []
  const host = v6 ?? v4 ?? ''
  return isIP(host) === (v6 ? 6 : 4) && Number(port) <= 65535 ? { host, port: Number(port) } : undefined
}

/** Signatures and tokens travel over TLS, or stay on this machine. */
export function isSecureUrl(text: string): boolean {
  if (!URL.canParse(text)) return false
  const { protocol, hostname } = new URL(text)
  return protocol === 'https:' || (protocol === 'http:' && /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname))
}

function isCertificate(pem: string): boolean {
  try {
    return new X509Certificate(pem) !== undefined
  } catch {
    return false
  }
}

export const durationMs = (fallback: number) => z.number().positive().max(MAX_INT32).default(fallback)
export const count = (fallback: number) => z.int().positive().default(fallback)
export const listOf = <T>(item: z.ZodType<T>) => z.preprocess((value) => [value].flat(), z.array(item))
export const secureUrl = z.string().refine(isSecureUrl, 'expected an https:// URL, or http:// on loopback')
export const pemCertificate = z.string().refine(isCertificate, 'expected a certificate in PEM')
export const headerToken = z.string().regex(/^[!-~]([ -~]*[!-~])?$/, 'expected printable ASCII')
const dnsName = (maxChars: number) =>
  z
    .string()
    .transform((name) => name.toLowerCase().replace(/\.$/, ''))
    .pipe(z.string().max(maxChars).regex(HOST_NAME, 'expected a domain name'))
export const domainName = dnsName(MAX_DOMAIN_CHARS)
export const hostName = dnsName(253)
// Node aborts the process when a resolver is given port 0.
const dnsServer = z.string().refine((text) => isIP(text) !== 0 || Boolean(parseSocketAddress(text)?.port))
/** A resolver, or the servers for one. Without either, the system's. */
export const resolver = z
  .custom<ResolverLike | string | string[]>()
  .default([])
  .transform((given, context): Resolver => {
    if (typeof given === 'object' && given !== null && 'resolveTxt' in given) return toResolver(given)
    const { data: servers } = listOf(dnsServer).safeParse(given)
    if (servers) return servers.length > 0 ? resolverAt(servers) : systemResolver
    context.addIssue('expected IP or IP:PORT')
    return z.NEVER
  })

/** The first thing that is wrong with a value, and where. */
export function describeIssue({ issues: [issue] }: z.ZodError): string {
  return printable([issue?.path.join('.'), issue?.message].filter(Boolean).join(': '))
}

/** Checks options and fills in their defaults. */
export function checkOptions<T>(owner: string, schema: z.ZodType<T>, options: unknown): T {
  // A schema would take a promise for an object with no options.
  checkTypes(owner, options, { resolver: either(STRING, listOfKind(STRING, 'strings'), RESOLVER) })
  const result = schema.safeParse(options)
  if (result.success) return result.data
  throw new PeerlineError('invalid-argument', `wrong ${owner} option: ${describeIssue(result.error)}`)
}
