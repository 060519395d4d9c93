import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto'
import { createSecureContext } from 'node:tls'
import { messageOf, PeerlineError } from '../../core/errors.ts'
import { type Validity, validityOf } from '../../core/node/certificate-dates.ts'

/** A certificate chain and its key, in PEM. */
export interface TlsCertificate {
  cert: string
  key: string
}

/** What a usable certificate says of itself. */
export interface CertificateFacts {
  /** The DNS names and IPs that it covers. */
  names: string[]
  expiresAt: Date
  /** Why clients refuse it today: it has expired, or is not yet valid. */
  problem?: string
}

const CERTIFICATE = /-----BEGIN [A-Z0-9 ]*CERTIFICATE-----/
const PRIVATE_KEY = /-----BEGIN [A-Z ]*PRIVATE KEY-----/

/** Checks that a TLS server can use the pair. `sources` says where each half came from, for the messages. */
export function inspectCertificate(
  pair: TlsCertificate,
  sources: TlsCertificate = { cert: 'tls.cert', key: 'tls.key' },
): CertificateFacts {
  const [cert, key] = [String(pair?.cert ?? ''), String(pair?.key ?? '')]
  if (!CERTIFICATE.test(cert) && PRIVATE_KEY.test(cert) && CERTIFICATE.test(key)) {
    throw unusable(`${sources.cert} holds the key and ${sources.key} the certificate. Swap them`)
  }
  checkPem(cert, sources.cert, CERTIFICATE, 'certificate')
  checkPem(key, sources.key, PRIVATE_KEY, 'private key')
  if (key.includes('ENCRYPTED')) throw unusable(`${sources.key} is encrypted. Give the key without a passphrase`)
  const leaf = parse(sources.cert, () => new X509Certificate(cert))
  const privateKey: KeyObject = parse(sources.key, () => createPrivateKey(key))
  if (!leaf.checkPrivateKey(privateKey)) {
    throw unusable(`the key in ${sources.key} does not match the first certificate in ${sources.cert}`)
  }
  parse(sources.cert, () => createSecureContext({ cert, key }))
  const validity = validityOf(leaf)
  if (!validity) throw unusable(`the dates of the certificate in ${sources.cert} cannot be read`)

  const names = [...(leaf.subjectAltName ?? '').matchAll(/(?:^|, )(?:DNS|IP Address):([^,]+)/g)]
  const problem = dateProblem(validity)
  return {
    names: names.map(([, name = '']) => name.toLowerCase()),
    expiresAt: new Date(validity.notAfterMs),
    ...(problem && { problem: `the certificate in ${sources.cert} ${problem}` }),
  }
}

function checkPem(text: string, source: string, opening: RegExp, what: string): void {
  if (text.trim() === '') throw unusable(`${source} is empty`)
  if (!opening.test(text)) throw unusable(`${source} holds no ${what} in PEM`)
  const isWhole = text.match(/-----BEGIN/g)?.length === text.match(/-----END [A-Z0-9 ]+-----/g)?.length
  if (!isWhole) throw unusable(`${source} is cut short`)
}

function parse<T>(source: string, read: () => T): T {
  try {
    return read()
  } catch (error) {
    throw unusable(
      `${source} is damaged, or of a kind that TLS refuses (${messageOf(error).split('::').at(-1)})`,
      error,
    )
  }
}

function dateProblem({ notBeforeMs, notAfterMs }: Validity): string | undefined {
  if (notAfterMs <= Date.now()) return `expired at ${new Date(notAfterMs).toISOString()}`
  return notBeforeMs > Date.now() ? `is not valid before ${new Date(notBeforeMs).toISOString()}` : undefined
}

const unusable = (reason: string, cause?: unknown): PeerlineError =>
  new PeerlineError('invalid-argument', `the TLS certificate is unusable: ${reason}`, { cause })
