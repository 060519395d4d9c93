import { KeyObject, webcrypto } from 'node:crypto'
import * as x509 from '@peculiar/x509'

const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' }
const newKeys = () => webcrypto.subtle.generateKey(algorithm, true, ['sign', 'verify'])

/** A private CA. `issue` gives a certificate and key in PEM for DNS names and IPs. */
export async function createAuthority() {
  const keys = await newKeys()
  const extensions = [new x509.BasicConstraintsExtension(true, undefined, true)]
  const root = await x509.X509CertificateGenerator.createSelfSigned(
    { name: 'CN=Test root', keys, signingAlgorithm: algorithm, extensions },
    webcrypto,
  )
  const issue = async (...names) => {
    const leaf = await newKeys()
    const altNames = names.map((value) => ({ type: /^[\d.]+$|:/.test(value) ? 'ip' : 'dns', value }))
    const certificate = await x509.X509CertificateGenerator.create(
      {
        subject: 'CN=Test leaf',
        issuer: root.subject,
        publicKey: leaf.publicKey,
        signingKey: keys.privateKey,
        signingAlgorithm: algorithm,
        extensions: [new x509.SubjectAlternativeNameExtension(altNames)],
      },
      webcrypto,
    )
    return {
      cert: certificate.toString(),
      key: KeyObject.from(leaf.privateKey).export({ type: 'pkcs8', format: 'pem' }),
    }
  }
  return { root: root.toString(), issue }
}
