import { createHmac, createPublicKey, diffieHellman, generateKeyPairSync, hash, type KeyObject } from 'node:crypto'
import type { ICryptoInterface, KeyPair } from '@chainsafe/libp2p-noise'
import { defaultCrypto } from '@chainsafe/libp2p-noise/crypto'

/** OpenSSL's form of each key, found by the object that the library holds for that key. */
const keyObjects = new WeakMap<object, KeyObject>()

/** Node can encode the public half of a new pair as JWK, but its types do not say so. */
const generateJwkPair = generateKeyPairSync as unknown as (
  type: string,
  options: object,
) => { publicKey: { x: string }; privateKey: KeyObject }

/**
 * Noise's own crypto, but with X25519 keys kept in OpenSSL, and with its HMAC. The default wraps each key in DER for
 * each operation, and OpenSSL 3 takes several times longer to parse that than to do the arithmetic.
 */
export const nodeNoiseCrypto: ICryptoInterface = {
  ...defaultCrypto,

  hashSHA256: (data) => hash('sha256', data.subarray(), 'buffer'),

  generateX25519KeyPair(): KeyPair {
    const { publicKey, privateKey } = generateJwkPair('x25519', { publicKeyEncoding: { format: 'jwk' } })
    // The library only hands the private key back, so an empty array can stand for it.
    const pair = { privateKey: new Uint8Array(0), publicKey: Buffer.from(publicKey.x, 'base64url') }
    keyObjects.set(pair.privateKey, privateKey)
    return pair
  },

  generateX25519SharedKey(privateKey, publicKey): Uint8Array {
    const imported = keyObjects.get(publicKey) ?? importPublicKey(publicKey.subarray())
    keyObjects.set(publicKey, imported)
    return diffieHellman({ privateKey: keyObjects.get(privateKey) as KeyObject, publicKey: imported })
  },

  /** HKDF as in section 4.3 of the Noise specification. The XX pattern never uses a third output. */
  getHKDF(chainingKey, input) {
    const key = createHmac('sha256', chainingKey).update(input).digest()
    const first = createHmac('sha256', key).update(Uint8Array.of(1)).digest()
    const second = createHmac('sha256', key).update(first).update(Uint8Array.of(2)).digest()
    return [first, second, new Uint8Array(0)]
  },
}

function importPublicKey(bytes: Uint8Array): KeyObject {
  const x = Buffer.from(bytes).toString('base64url')
  return createPublicKey({ key: { kty: 'OKP', crv: 'X25519', x }, format: 'jwk' })
}
