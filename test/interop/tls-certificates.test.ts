/** Peerline and go-libp2p judge the same TLS certificates. */
import { X509Certificate } from 'node:crypto'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { beforeAll, expect, test } from 'vitest'
import { PeerlineError } from '../../core/errors.ts'
import { CertificateVerifier } from '../../protocols/connection/security/tls/verifier.ts'
import { mutantCertificate } from '../fuzz/certificate-mutants.ts'
import {
  forge,
  impersonate,
  POINT_AT_INFINITY,
  SPEC_CERTIFICATES,
  SPEC_INVALID_CERTIFICATE,
} from '../protocols/connection/security/certificates.ts'
import { seed } from '../support/format-samples.ts'
import { echo, startHost } from '../support/hosts.ts'
import { createRandom } from '../support/random.js'
import { buildPeer, startPeer } from './support/peers.ts'

const MUTANTS = 6000
/** Go checks the form of names and serial numbers, which bear on nobody's identity. */
const ONLY_GO_REFUSES = /^x509: (invalid RDNSequence|negative serial number)/
/** Go skips what follows the last field of a sequence, and does not check the self-signature. */
const ONLY_WE_REFUSE = /^OpenSSL|is malformed$|wrong self-signature$/

beforeAll(() => buildPeer('go'))

async function ourVerdict(der) {
  try {
    return { id: String(await new CertificateVerifier().verify(new X509Certificate(der))) }
  } catch (error) {
    if (error instanceof PeerlineError) return { refusal: error.message }
    if (error.opensslErrorStack || /^ERR_OSSL/.test(error.code)) return { refusal: 'OpenSSL cannot read it' }
    throw error
  }
}

async function verdictsOn(ders) {
  const certificates = ders.map((der) => der.toString('hex'))
  const { verdicts } = await (await startPeer('go')).send('judge', undefined, { certificates })
  return Promise.all(
    ders.map(async (der, at) => ({ hex: certificates[at], go: verdicts[at], ours: await ourVerdict(der) })),
  )
}

test("both accept the specification's certificates, and refuse the known forgeries", async () => {
  const valid = Object.values(SPEC_CERTIFICATES)
  const atInfinity = forge({ publicKey: { type: 'ECDSA', raw: POINT_AT_INFINITY }, sign: () => Buffer.of(0) })
  const expired = forge(await generateKeyPair('Ed25519'), { years: [2000, 2001] })
  const made = await Promise.all([...valid.map(impersonate), atInfinity, expired])
  const invalid = [SPEC_INVALID_CERTIFICATE, ...made.map(({ cert }) => new X509Certificate(cert))]
  const verdicts = await verdictsOn([...valid, ...invalid].map(({ raw }) => raw))
  const ids = [...Object.keys(SPEC_CERTIFICATES), ...invalid.map(() => undefined)]
  expect(verdicts.map(({ go, ours }) => [go.id, ours.id])).toEqual(ids.map((id) => [id, id]))
})

test('they agree on changed certificates, but for parts that only one of them checks', async () => {
  const mutants = Array.from({ length: MUTANTS }, (_, index) => mutantCertificate(createRandom('go', seed, index)))
  const verdicts = await verdictsOn(mutants)
  const differing = verdicts.filter(({ go, ours }) => go.id !== ours.id)
  const isKnown = ({ go, ours }) => ONLY_GO_REFUSES.test(go.refusal ?? '') || ONLY_WE_REFUSE.test(ours.refusal ?? '')
  expect(differing.filter((each) => !isKnown(each)).slice(0, 3)).toEqual([])
  expect(differing.length).toBeLessThan(MUTANTS / 50)
  const accepted = verdicts.filter(({ go, ours }) => go.id && ours.id)
  expect(accepted.length).toBeGreaterThan(MUTANTS / 20)
  expect(accepted.length).toBeLessThan(MUTANTS / 2)
}, 120_000)

test.each(['Ed25519', 'secp256k1', 'ECDSA', 'RSA'])(
  "Go's own certificate and record pass with a key of type %s",
  async (keyType) => {
    const [host, peer] = await Promise.all([startHost({ security: ['tls'] }), startPeer('go', { keyType })])
    expect(await host.request(peer.tcp, echo, Uint8Array.of(1))).toEqual(Uint8Array.of(1))
    const { signedPeerRecord } = await host.libp2p.services.identify.identify(host.libp2p.getConnections()[0])
    expect(signedPeerRecord.addresses.map((address) => `${address}/p2p/${peer.id}`)).toContain(peer.tcp)
  },
)
