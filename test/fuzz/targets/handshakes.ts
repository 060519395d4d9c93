/** What a stranger says of itself: its TLS certificate, its public key, and its identify messages. */
import assert from 'node:assert/strict'
import { X509Certificate } from 'node:crypto'
import { generateKeyPairFromSeed, publicKeyToProtobuf } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { PeerRecord, RecordEnvelope } from '@libp2p/peer-record'
import { multiaddr } from '@multiformats/multiaddr'
import { encodeVarint } from '../../../core/encoding/varint.ts'
import { decodePublicKey, peerIdOf } from '../../../protocols/connection/security/peer-key.ts'
import { CertificateVerifier } from '../../../protocols/connection/security/tls/verifier.ts'
import { encodeField, FIELD, readMessage, splitMessages } from '../../../protocols/services/identify/message.ts'
import { storeDescription } from '../../../protocols/services/identify/peer-description.ts'
import { SPEC_CERTIFICATES } from '../../protocols/connection/security/certificates.ts'
import { mutantCertificate, SIGNED_KEYS } from '../certificate-mutants.ts'
import { mustHold } from '../engine.ts'
import { mutateBytes } from '../mutate.ts'

const verifier = new CertificateVerifier()
const vectors = Object.entries(SPEC_CERTIFICATES)

function parsed(der) {
  try {
    return new X509Certificate(der)
  } catch {
    return undefined
  }
}

const tlsCertificate = {
  name: 'tls-certificate',
  quickCases: 300,
  reaches: [/authenticated/, /certificate is malformed/, /key is malformed/, /not signed by/, /self-signature/],
  async run(random) {
    const [id, { raw }] = random.pick(vectors)
    // OpenSSL refuses most changes of length, so most cases change one byte, which reaches our own parser.
    const der = random.chance(0.2) ? mutateBytes(random, raw) : Buffer.from(raw)
    const extensionAt = raw.indexOf('2b0601040183a25a0101', 0, 'hex')
    if (random.chance(0.9))
      der[random.pick([random.below(der.length), extensionAt + random.below(24)])] = random.below(256)
    const certificate = parsed(der)
    if (!certificate) return 'undecodable: by OpenSSL'
    const peer = await verifier.verify(certificate)
    assert.deepEqual([String(peer), certificate.raw.subarray(0, 300)], [id, raw.subarray(0, 300)])
    return 'authenticated'
  },
}

/** Whatever is accepted, the named peer has signed the key that OpenSSL sees, and so that a handshake would prove. */
const tlsIdentity = {
  name: 'tls-identity',
  quickCases: 400,
  reaches: [/authenticated/, /certificate is malformed/, /not signed by/, /key extensions/],
  async run(random) {
    const certificate = parsed(mutantCertificate(random))
    if (!certificate) return 'undecodable: by OpenSSL'
    const peer = await verifier.verify(certificate)
    assert.ok(
      certificate.publicKey.equals(SIGNED_KEYS.get(String(peer))),
      `a key that ${peer} never signed passes as it`,
    )
    return 'authenticated'
  },
}

const specKeys = await Promise.all(vectors.map(async ([, each]) => (await verifier.verify(each)).publicKey))

const peerKey = {
  name: 'peer-key',
  quickCases: 300,
  reaches: [/^ECDSA/, /^Ed25519/, /ECDSA key is malformed/, /public key is malformed/],
  async run(random) {
    const key = decodePublicKey(mutateBytes(random, Buffer.from(publicKeyToProtobuf(random.pick(specKeys)))))
    await mustHold(() => assert.ok(peerIdOf(decodePublicKey(publicKeyToProtobuf(key))).equals(peerIdOf(key))))
    return key.type
  },
}

const privateKey = await generateKeyPairFromSeed('Ed25519', new Uint8Array(32))
const remotePeer = peerIdFromPrivateKey(privateKey)
const multiaddrs = [multiaddr('/ip4/127.0.0.1/tcp/1')]
const envelope = await RecordEnvelope.seal(
  new PeerRecord({ peerId: remotePeer, multiaddrs, seqNumber: 1n }),
  privateKey,
)
const fields = [
  encodeField(FIELD.publicKey, publicKeyToProtobuf(privateKey.publicKey)),
  encodeField(FIELD.listenAddress, multiaddrs[0].bytes),
  encodeField(FIELD.observedAddress, multiaddrs[0].bytes),
  encodeField(FIELD.protocol, '/known'),
  encodeField(FIELD.agentVersion, 'agent'),
  encodeField(FIELD.signedRecord, envelope.marshal()),
]

const identify = {
  name: 'identify',
  quickCases: 400,
  reaches: [/^signed/, /unsigned/, /malformed/, /another peer's key/],
  async run(random) {
    const messages = random.some(3, () => Buffer.concat(fields.filter(() => random.chance(0.7))))
    const changed = messages.map((message) => mutateBytes(random, message))
    const valid = Buffer.concat(changed.flatMap((message) => [encodeVarint(message.length), message]))
    const split = splitMessages(random.chance(0.2) ? mutateBytes(random, valid) : valid)
    if (!split) return 'undecodable: cut short'
    const description = { listenAddresses: [], protocols: [] }
    for (const message of split) readMessage(message, description)
    const patch = async (_peer, { peerRecordEnvelope }) =>
      peerRecordEnvelope && assert.deepEqual(Buffer.from(peerRecordEnvelope), Buffer.from(envelope.marshal()))
    const peerStore = { get: async () => undefined, patch }
    const { signedPeerRecord } = await storeDescription(peerStore, { remotePeer }, description)
    if (signedPeerRecord) assert.deepEqual(signedPeerRecord.addresses.map(String), multiaddrs.map(String))
    return signedPeerRecord ? 'signed' : 'unsigned'
  },
}

export default [tlsCertificate, tlsIdentity, peerKey, identify]
