/** Certificates for the TLS tests and their fuzz target. */
import { generateKeyPairSync, sign, X509Certificate } from 'node:crypto'
import { generateKeyPair, publicKeyToProtobuf } from '@libp2p/crypto/keys'
import { encodeElement, readElements, readSequence, TAG } from '../../../../protocols/connection/security/tls/der.ts'

const T61_STRING = 0x14
const certificate = (base64) => new X509Certificate(Buffer.from(base64, 'base64'))

/** The test vectors of libp2p/specs, tls/tls.md, by the id that each authenticates. */
export const SPEC_CERTIFICATES = {
  '12D3KooWM6CgA9iBFZmcYAHA6A2qvbAxqfkmrYiRQuz3XEsk4Ksv': certificate(`
    MIIBrjCCAVagAwIBAgIESZYC0jAKBggqhkjOPQQDAjAgMRIwEAYDVQQKEwlsaWJwMnAuaW8xCjAIBgNVBAUTATEwIBcNNzUwMTAxMTMwMDAwWhgP
    NDA5NjAxMDExMzAwMDBaMCAxEjAQBgNVBAoTCWxpYnAycC5pbzEKMAgGA1UEBRMBMTBZMBMGByqGSM49AgEGCCqGSM49AwEHA0IABAyQHUI8gxyo
    XifHPCY7oTJyG7nXqExPA4CypnVv1gEzHIhwI03sh4UEwXQUT6SxS2amUWkWBtgXPlW9N+OBVp6jfDB6MHgGCisGAQQBg6JaAQEEajBoBCQIARIg
    p38dkv7bWd3a6locSr0awvvefXuHntNkUBgJkj18EbkEQNkNJ2nbmS1eYZXbsI5wa2ZR4CT9ps+4hGaUpDVRmUHKwhWoIHeS5ChJzMxs2BNsbkve
    kqWMXgjP1CButf4L+QkwCgYIKoZIzj0EAwIDRgAwQwIfUPa2xScRqIF3hxgjj2UMn7SJQ65u5tKEJ9xgca5V5wIgNiXxFqekVNucVphsgqJWgvck
    jqHLdk0yLqmD7TajG3c=`),
  QmfXbAwNjJLXfesgztEHe8HwgVDCMMpZ9Eax1HYq6hn9uE: certificate(`
    MIIB9jCCAZ2gAwIBAgIESZYC0jAKBggqhkjOPQQDAjAgMRIwEAYDVQQKEwlsaWJwMnAuaW8xCjAIBgNVBAUTATEwIBcNNzUwMTAxMTMwMDAwWhgP
    NDA5NjAxMDExMzAwMDBaMCAxEjAQBgNVBAoTCWxpYnAycC5pbzEKMAgGA1UEBRMBMTBZMBMGByqGSM49AgEGCCqGSM49AwEHA0IABAyQHUI8gxyo
    XifHPCY7oTJyG7nXqExPA4CypnVv1gEzHIhwI03sh4UEwXQUT6SxS2amUWkWBtgXPlW9N+OBVp6jgcIwgb8wgbwGCisGAQQBg6JaAQEEga0wgaoE
    XwgDElswWTATBgcqhkjOPQIBBggqhkjOPQMBBwNCAAS/MFEfkJQU690yQheP0pDwk6VRz3XJcxVd4Ltalv7fbLXVLadWPnlLUS9m5gx/VbqKOs89
    1yqAGYDSBeihrSnyBEcwRQIgBk6oEkd0yvj1Dlf0NqpiNQzmUkGMAZ312Yo6xmbJOGoCIQCqWdcEqTG19y+5Iiy2zFH5VNBKTi5UUPiAX+iRj3Hq
    rjAKBggqhkjOPQQDAgNHADBEAiB5k5WwtsHpQKfkSEcF9hCrUe03bxn/nXwWdXz79huNQwIgYgXAP7sPlSBcd5voZYHT4xwBhxrV0fNDW883XLDl
    CIo=`),
  '16Uiu2HAkutTMoTzDw1tCvSRtu6YoixJwS46S1ZFxW8hSx9fWHiPs': certificate(`
    MIIBujCCAV+gAwIBAgIESZYC0jAKBggqhkjOPQQDAjAgMRIwEAYDVQQKEwlsaWJwMnAuaW8xCjAIBgNVBAUTATEwIBcNNzUwMTAxMTMwMDAwWhgP
    NDA5NjAxMDExMzAwMDBaMCAxEjAQBgNVBAoTCWxpYnAycC5pbzEKMAgGA1UEBRMBMTBZMBMGByqGSM49AgEGCCqGSM49AwEHA0IABAyQHUI8gxyo
    XifHPCY7oTJyG7nXqExPA4CypnVv1gEzHIhwI03sh4UEwXQUT6SxS2amUWkWBtgXPlW9N+OBVp6jgYQwgYEwfwYKKwYBBAGDoloBAQRxMG8EJQgC
    EiECBtxpaHJnZbgg8FAmPs7Pf3HklViSd2wJcFQu/WidI4IERjBEAiAUXhWpkZYfDQjNFUJbuV7JP2/6A8Wjhe7cNOz0ZMeoqwIgJrMQm4o/QO+D
    MWl3frKqM3z7YoLxiN4GZtG87CpGkN0wCgYIKoZIzj0EAwIDSQAwRgIhAOGiF+7vnskgSz93Sgi3CElka2oea4sn+T3ADtWFRdn+AiEAsA2vpUnQ
    8DVHh4M4x7FedQKIj21F2zh+Wua11GiZzvA=`),
}

/** The specification's certificate that names one key and is signed by another. */
export const SPEC_INVALID_CERTIFICATE = certificate(`
    MIIB9zCCAZ2gAwIBAgIESZYC0jAKBggqhkjOPQQDAjAgMRIwEAYDVQQKEwlsaWJwMnAuaW8xCjAIBgNVBAUTATEwIBcNNzUwMTAxMTMwMDAwWhgP
    NDA5NjAxMDExMzAwMDBaMCAxEjAQBgNVBAoTCWxpYnAycC5pbzEKMAgGA1UEBRMBMTBZMBMGByqGSM49AgEGCCqGSM49AwEHA0IABAyQHUI8gxyo
    XifHPCY7oTJyG7nXqExPA4CypnVv1gEzHIhwI03sh4UEwXQUT6SxS2amUWkWBtgXPlW9N+OBVp6jgcIwgb8wgbwGCisGAQQBg6JaAQEEga0wgaoE
    XwgDElswWTATBgcqhkjOPQIBBggqhkjOPQMBBwNCAAS/MFEfkJQU690yQheP0pDwk6VRz3XJcxVd4Ltalv7fbLXVLadWPnlLUS9m5gx/VbqKOs89
    1yqAGYDSBeihrSnyBEcwRQIhALtuA1d7fMejzRVY3w2isRff3MA5m8JQTr595vZcrecoAiBt6W4qW+m2ICrbok7gNi5JBkGsRcJA23H+lV8sXPjf
    bjAKBggqhkjOPQQDAgNIADBFAiEA6EfyZ/Q3FzWPhQNVvcq777LPv4o8BDsgOhR4igkv6NsCICfB0EotQf1rV6fos5ieRwMl3kQG5S4ITjSj/Vbu
    8NDf`)

/** A P-256 key that OpenSSL reads, and cannot write or describe. */
export const POINT_AT_INFINITY = Buffer.from('3019301306072a8648ce3d020106082a8648ce3d03010703020000', 'hex')

export const sequence = (...members) => encodeElement(TAG.sequence, ...members)
export const octets = (bytes) => encodeElement(TAG.octetString, bytes)
const objectId = (hex) => encodeElement(TAG.objectId, Buffer.from(hex, 'hex'))

export const extension = (id, value, isCritical = false) =>
  sequence(objectId(id), ...(isCritical ? [encodeElement(TAG.boolean, Buffer.of(0xff))] : []), octets(value))
export const keyExtension = (value, isCritical) => extension('2b0601040183a25a0101', value, isCritical)

export const newPair = () =>
  generateKeyPairSync('ec', {
    namedCurve: 'P-256',
    publicKeyEncoding: { type: 'spki', format: 'der' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  })

/** A certificate for `hostKey` that is sound but for what `changes` says. It gives `cert` and `key` in PEM. */
export async function forge(hostKey, changes = {}) {
  const {
    pair = newPair(),
    signer = pair,
    years = [2020, 2200],
    subject = (name) => name,
    extensions = (value) => [keyExtension(value)],
  } = changes
  const signature = await hostKey.sign(Buffer.concat([Buffer.from('libp2p-tls-handshake:'), pair.publicKey]))
  const signedKey = sequence(octets(publicKeyToProtobuf(hostKey.publicKey)), octets(signature))
  const algorithm = sequence(objectId('2a8648ce3d040302'))
  const name = sequence(
    encodeElement(TAG.set, sequence(objectId('550403'), encodeElement(TAG.printableString, Buffer.from('x')))),
  )
  const body = sequence(
    encodeElement(TAG.version, encodeElement(TAG.integer, Buffer.of(2))),
    encodeElement(TAG.integer, Buffer.of(1)),
    algorithm,
    name,
    sequence(...years.map((year) => encodeElement(TAG.generalizedTime, Buffer.from(`${year}0101000000Z`)))),
    subject(name),
    pair.publicKey,
    encodeElement(TAG.extensions, sequence(...extensions(signedKey))),
  )
  const der = sequence(
    body,
    algorithm,
    encodeElement(TAG.bitString, Buffer.of(0), sign('sha256', body, signer.privateKey)),
  )
  return { cert: new X509Certificate(der).toString(), key: pair.privateKey }
}

/**
 * A certificate with a key of its own, that holds the extension of the victim's certificate and hides the victim's
 * certificate key in its subject. The subject's tag has the long form `3f 10`. A parser that takes those two bytes
 * for a tag and a length skips 16 bytes, and finds the hidden key where the certificate's key belongs.
 */
export async function impersonate(victim) {
  const fields = readSequence(victim.raw)[0].content
  const stolen = readSequence(readElements(fields).at(-1).content).map(({ content }) => sequence(content))
  const hiddenKey = victim.publicKey.export({ type: 'spki', format: 'der' })
  // The name's own headers and this filling come to 16 bytes.
  const value = encodeElement(T61_STRING, Buffer.from('fill'), hiddenKey)
  const name = sequence(encodeElement(TAG.set, sequence(objectId('550403'), value)))
  const subject = () => Buffer.concat([Buffer.of(0x3f, 0x10), name.subarray(1)])
  return forge(await generateKeyPair('Ed25519'), { subject, extensions: () => stolen })
}
