import { KeyObject } from 'node:crypto'
import { SubjectAlternativeNameExtension, X509CertificateGenerator } from '@peculiar/x509'
import { LOOPBACK } from './loopback.js'

const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' }
const keys = await crypto.subtle.generateKey(algorithm, true, ['sign', 'verify'])
const certificate = await X509CertificateGenerator.createSelfSigned(
  {
    name: 'CN=bench',
    keys,
    signingAlgorithm: algorithm,
    extensions: [new SubjectAlternativeNameExtension([{ type: 'ip', value: LOOPBACK }])],
  },
  crypto,
)
/** A throwaway certificate for this run, which the HTTP/2 and TLS clients verify. */
const credentials = {
  key: KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }),
  cert: certificate.toString('pem'),
}

/** Each is a stack in ./stacks or a peer of the interop tests, with its options. `node` is only ever started. */
export const contenders = {
  peerline: { label: 'Peerline', stack: 'peerline' },
  plain: { label: 'Peerline, no pipeline', stack: 'peerline', options: { host: { pipeline: false } } },
  stock: { label: 'js-libp2p', stack: 'stock' },
  go: { label: 'go-libp2p', peer: 'go', options: { unlimited: true } },
  rust: { label: 'rust-libp2p', peer: 'rust', options: { unlimited: true, security: ['tls'] } },
  connect: { label: 'connect-es', stack: 'connect', options: credentials },
  http2: { label: 'HTTP/2', stack: 'http2', options: credentials },
  socket: { label: 'TLS socket', stack: 'tls-socket', options: credentials },
  tcp: { label: 'TCP socket', stack: 'tcp-socket' },
  tunnel: { label: 'Peerline tunnel', stack: 'tunnel' },
  node: { label: 'Bare Node' },
}

export const isPeerline = (name) => contenders[name].stack === 'peerline'

/** A pair is written `client>server`, or as one name if both ends are the same. */
export function endsOf(pair) {
  const [client, server = client] = pair.split('>')
  return { client, server }
}
