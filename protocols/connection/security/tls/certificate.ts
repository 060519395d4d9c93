/** A host's own certificate: https://github.com/libp2p/specs/blob/master/tls/tls.md#peer-authentication */
import { generateKeyPairSync, randomBytes, sign } from 'node:crypto'
import { publicKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import type { Validity } from '../../../../core/node/certificate-dates.ts'
import { encodeElement, TAG } from './der.ts'

/** The object id 1.3.6.1.4.1.53594.1.1, of the extension that holds the host's key and signature. */
export const KEY_EXTENSION_ID = '2b0601040183a25a0101'
const ECDSA_WITH_SHA256_ID = '2a8648ce3d040302'
const COMMON_NAME_ID = '550403'
const X509_V3 = 2
const SIGNED_PREFIX = Buffer.from('libp2p-tls-handshake:')

/** What a host's key signs to vouch for the key of a certificate. */
export function keyStatement(subjectPublicKeyInfo: Uint8Array): Buffer {
  return Buffer.concat([SIGNED_PREFIX, subjectPublicKeyInfo])
}

/** Makes a P-256 key and its self-signed certificate, both in PEM. */
export async function createCertificate(
  hostKey: PrivateKey,
  { notBeforeMs, notAfterMs }: Validity,
): Promise<{ cert: string; key: string }> {
  const { publicKey: keyInfo, privateKey: key } = generateKeyPairSync('ec', {
    namedCurve: 'P-256',
    publicKeyEncoding: { type: 'spki', format: 'der' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  })
  const signedKey = sequence(
    encodeElement(TAG.octetString, publicKeyToProtobuf(hostKey.publicKey)),
    encodeElement(TAG.octetString, await hostKey.sign(keyStatement(keyInfo))),
  )
  const algorithm = sequence(objectId(ECDSA_WITH_SHA256_ID))
  const commonName = sequence(objectId(COMMON_NAME_ID), encodeElement(TAG.printableString, Buffer.from('libp2p')))
  const name = sequence(encodeElement(TAG.set, commonName))
  // The extension is not marked critical, so that a peer's TLS library need not know it. `@libp2p/tls` wants it first.
  const extension = sequence(objectId(KEY_EXTENSION_ID), encodeElement(TAG.octetString, signedKey))
  const body = sequence(
    encodeElement(TAG.version, encodeElement(TAG.integer, Buffer.of(X509_V3))),
    // The first byte keeps the serial number positive and its encoding minimal.
    encodeElement(TAG.integer, Buffer.of(1), randomBytes(15)),
    algorithm,
    name,
    sequence(time(notBeforeMs), time(notAfterMs)),
    name,
    keyInfo,
    encodeElement(TAG.extensions, sequence(extension)),
  )
  const certificate = sequence(body, algorithm, encodeElement(TAG.bitString, Buffer.of(0), sign('sha256', body, key)))
  const lines = certificate.toString('base64').replace(/.{1,64}/g, '$&\n')
  return { cert: `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`, key }
}

function sequence(...members: Uint8Array[]): Buffer {
  return encodeElement(TAG.sequence, ...members)
}

function objectId(hex: string): Buffer {
  return encodeElement(TAG.objectId, Buffer.from(hex, 'hex'))
}

/** RFC 5280 writes a year before 2050 with two digits, and a later one with four. */
function time(epochMs: number): Buffer {
  const text = new Date(epochMs).toISOString().replace(/[-:T]|\.\d+/g, '')
  return text < '2050'
    ? encodeElement(TAG.utcTime, Buffer.from(text.slice(2)))
    : encodeElement(TAG.generalizedTime, Buffer.from(text))
}
