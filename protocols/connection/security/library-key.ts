import { publicKeyFromProtobuf, publicKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PublicKey } from '@libp2p/interface'
import { equalBytes } from '../../../core/encoding/bytes.ts'

/**
 * Reads an Ed25519, secp256k1 or RSA key with `@libp2p/crypto`, which misreads ECDSA keys. It also reads an RSA key
 * loosely, and takes the id from the bytes and not from that reading. So one key could show itself under many ids.
 */
export function decodeLibraryKey(protobuf: Uint8Array): PublicKey {
  const key = publicKeyFromProtobuf(protobuf)
  const isSound = key.type === 'RSA' ? equalBytes(publicKeyToProtobuf(key), protobuf) : key.type !== 'ECDSA'
  if (!isSound) throw new Error(`the ${key.type} key is not in its standard encoding`)
  return key
}
