/** Peers' public keys of all four types: https://github.com/libp2p/specs/blob/master/peer-ids/peer-ids.md */
import { createHash, createPublicKey, type KeyObject, verify } from 'node:crypto'
import { publicKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PeerId, PublicKey } from '@libp2p/interface'
import { peerIdFromMultihash, peerIdFromPublicKey } from '@libp2p/peer-id'
import { create as createDigest, type Digest } from 'multiformats/hashes/digest'
import type { Uint8ArrayList } from 'uint8arraylist'
import { PeerlineError } from '../../../core/errors.ts'
import { readLengthPrefix } from '../streams/varint.ts'
import { decodeLibraryKey } from './library-key.ts'

const SHA2_256 = 0x12
/** The key's protobuf up to the length of its data: field 1 is 3, and field 2 follows. */
const ECDSA_PREFIX = Buffer.of(0x08, 3, 0x12)
/** How the keys that go-libp2p reads begin: an uncompressed point on P-224, P-256, P-384 or P-521. */
const KEY_INFO_STARTS = [
  '304e301006072a8648ce3d020106052b81040021033a0004',
  '3059301306072a8648ce3d020106082a8648ce3d03010703420004',
  '3076301006072a8648ce3d020106052b8104002203620004',
  '30819b301006072a8648ce3d020106052b810400230381860004',
]

/** Reads a key's protobuf. `@libp2p/crypto` cannot read an ECDSA key that another implementation wrote. */
export function decodePublicKey(protobuf: Uint8Array): PublicKey {
  const isEcdsa = ECDSA_PREFIX.equals(protobuf.subarray(0, ECDSA_PREFIX.length))
  try {
    return isEcdsa ? decodeEcdsa(protobuf) : decodeLibraryKey(protobuf)
  } catch (cause) {
    throw new PeerlineError('undecodable', `the peer's ${isEcdsa ? 'ECDSA' : 'public'} key is malformed`, { cause })
  }
}

/** The id of a key's owner. js-libp2p gives every `Qm…` id the type `RSA`, so look at `publicKey.type` for ECDSA. */
export function peerIdOf(publicKey: PublicKey): PeerId {
  if (publicKey.type !== 'ECDSA') return peerIdFromPublicKey(publicKey)
  return Object.assign(peerIdFromMultihash(publicKey.toMultihash()), { publicKey })
}

function decodeEcdsa(protobuf: Uint8Array): PublicKey {
  const prefix = readLengthPrefix(protobuf, ECDSA_PREFIX.length)
  if (prefix === undefined || prefix.end + prefix.length !== protobuf.length) throw new Error('its length is wrong')
  const keyInfo = Buffer.from(protobuf.subarray(prefix.end))
  // Never ask Node for the curve of a peer's key: for the point at infinity, Node 20 aborts the process.
  const hex = keyInfo.toString('hex')
  if (!KEY_INFO_STARTS.some((start) => hex.startsWith(start))) throw new Error('it is no point on a NIST curve')
  const key = new EcdsaPublicKey(createPublicKey({ key: keyInfo, format: 'der', type: 'spki' }))
  if (!keyInfo.equals(key.raw)) throw new Error('other bytes follow it')
  // libp2p's type wrongly says that an ECDSA key's multihash holds the key itself.
  return key as unknown as PublicKey
}

/** The key is a SubjectPublicKeyInfo, signatures are DER over SHA-256, and the id is the key's SHA-256. */
class EcdsaPublicKey {
  readonly type = 'ECDSA'
  readonly raw: Uint8Array
  readonly #key: KeyObject

  constructor(key: KeyObject) {
    this.#key = key
    this.raw = new Uint8Array(key.export({ format: 'der', type: 'spki' }))
  }

  get jwk(): JsonWebKey {
    return this.#key.export({ format: 'jwk' })
  }

  toMultihash(): Digest<typeof SHA2_256, number> {
    const protobuf = publicKeyToProtobuf(this as unknown as PublicKey)
    return createDigest(SHA2_256, createHash('sha256').update(protobuf).digest())
  }

  toCID(): ReturnType<PeerId['toCID']> {
    return peerIdFromMultihash(this.toMultihash()).toCID()
  }

  toString(): string {
    return peerIdFromMultihash(this.toMultihash()).toString()
  }

  equals(other?: { raw?: unknown }): boolean {
    return other?.raw instanceof Uint8Array && Buffer.compare(this.raw, other.raw) === 0
  }

  verify(data: Uint8Array | Uint8ArrayList, signature: Uint8Array): boolean {
    return verify('sha256', data.subarray(), this.#key, signature)
  }
}
