import { createPrivateKey, X509Certificate } from 'node:crypto'
import { isIP } from 'node:net'
import { createSecureContext } from 'node:tls'
import { AuthorityKeyIdentifierExtension, X509Certificate as ParsedCertificate } from '@peculiar/x509'
import { messageOf } from '../core/errors.ts'
import { validityOf } from '../core/node/certificate-dates.ts'
import { quote } from './http.ts'
import { failure } from './steps.ts'

/** A certificate chain with its key, both in PEM, that is known to fit the key and the name. */
export interface Certificate {
  key: string
  cert: string
  serial: string
  notBefore: number
  expiresAt: number
  /** When this node got it, by its own clock. */
  obtainedAt: number
}

/**
 * Checks that a TLS server can use the pair for `name`. The dates are left to the caller: a certificate that seems not
 * yet valid says more about this machine's clock than about the certificate.
 */
export function checkCertificate(
  { key, cert, obtainedAt }: Pick<Certificate, 'key' | 'cert' | 'obtainedAt'>,
  name: string,
): Certificate {
  try {
    // RFC 8555, 11.4: a server that is given the exported chain might take a key in it for its own.
    if (/-----BEGIN (?!CERTIFICATE-----)/.test(cert)) throw new Error('it is sent with more than certificates')
    const leaf = new X509Certificate(cert)
    const { subjectAltName: names = '', serialNumber: serial } = leaf
    if (!leaf.checkPrivateKey(createPrivateKey(key))) throw new Error('it is for another key')
    const isNamed = isIP(name) ? leaf.checkIP(name) : names.toLowerCase().split(', ').includes(`dns:${name}`)
    if (!isNamed) throw new Error(`it is for ${quote(names)}`)
    createSecureContext({ key, cert })
    const validity = validityOf(leaf)
    if (!validity) throw new Error('its dates cannot be read')
    return { key, cert, serial, notBefore: validity.notBeforeMs, expiresAt: validity.notAfterMs, obtainedAt }
  } catch (error) {
    throw failure(`the certificate cannot serve ${name}: ${messageOf(error)}`, {}, error)
  }
}

/** The name of a certificate in renewal questions and in `replaces` (RFC 9773, 4.1), if it names its issuer's key. */
export function renewalId({ cert, serial }: Pick<Certificate, 'cert' | 'serial'>): string | undefined {
  const issuerKeyId = new ParsedCertificate(new X509Certificate(cert).raw).getExtension(
    AuthorityKeyIdentifierExtension,
  )?.keyId
  // DER puts a zero before a high first bit, which would else be a sign.
  const derSerial = /^[89a-f]/i.test(serial) ? `00${serial}` : serial
  return issuerKeyId && [issuerKeyId, derSerial].map((hex) => Buffer.from(hex, 'hex').toString('base64url')).join('.')
}
