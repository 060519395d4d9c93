import { blake2b, blake2s } from '@noble/hashes/blake2.js'
import { blake3 } from '@noble/hashes/blake3.js'
import { md5, sha1 } from '@noble/hashes/legacy.js'
import { sha224, sha256, sha384, sha512, sha512_224, sha512_256 } from '@noble/hashes/sha2.js'
import * as sha3 from '@noble/hashes/sha3.js'

/** A hash in progress. The hashes of `node:crypto` and `@noble/hashes` fit. */
export interface Hasher {
  update(bytes: Uint8Array): unknown
  digest(): Uint8Array
}

/** An entry of a multihash code table. */
export interface HashFunction {
  name: string
  code: number
  /** The length of its digest, or for an extendable function the default length. */
  digestBytes: number
  /** Whether it gives a digest of any length that `create` asks for. */
  extendable?: boolean
  create(digestBytes: number): Hasher
}

type NobleHash = { outputLen: number; create(): Hasher }
type SizedNobleHash = { create(options: { dkLen: number }): Hasher }

const fixed = (name: string, code: number, hash: NobleHash): HashFunction => ({
  name,
  code,
  digestBytes: hash.outputLen,
  create: () => hash.create(),
})

const extendable = (name: string, code: number, hash: SizedNobleHash, digestBytes: number): HashFunction => ({
  name,
  code,
  digestBytes,
  extendable: true,
  create: (dkLen) => hash.create({ dkLen }),
})

/** BLAKE2 has a code for each length, and the length changes every byte of the digest. */
const blake2Family = (name: string, firstCode: number, hash: SizedNobleHash, count: number): HashFunction[] =>
  Array.from({ length: count }, (_, index) => ({
    name: `${name}-${(index + 1) * 8}`,
    code: firstCode + index,
    digestBytes: index + 1,
    create: () => hash.create({ dkLen: index + 1 }),
  }))

const doubleSha256: NobleHash = {
  outputLen: sha256.outputLen,
  create() {
    const inner = sha256.create()
    return { update: (bytes) => inner.update(bytes), digest: () => sha256(inner.digest()) }
  },
}

/** The built-in table. Identity is no hash, and multihash.ts handles it itself. */
export const STANDARD_HASHES: readonly HashFunction[] = [
  fixed('sha1', 0x11, sha1),
  fixed('sha2-256', 0x12, sha256),
  fixed('sha2-512', 0x13, sha512),
  fixed('sha2-384', 0x20, sha384),
  fixed('sha2-224', 0x1013, sha224),
  fixed('sha2-512-224', 0x1014, sha512_224),
  fixed('sha2-512-256', 0x1015, sha512_256),
  fixed('dbl-sha2-256', 0x56, doubleSha256),
  fixed('sha3-512', 0x14, sha3.sha3_512),
  fixed('sha3-384', 0x15, sha3.sha3_384),
  fixed('sha3-256', 0x16, sha3.sha3_256),
  fixed('sha3-224', 0x17, sha3.sha3_224),
  extendable('shake-128', 0x18, sha3.shake128, 32),
  extendable('shake-256', 0x19, sha3.shake256, 64),
  fixed('keccak-224', 0x1a, sha3.keccak_224),
  fixed('keccak-256', 0x1b, sha3.keccak_256),
  fixed('keccak-384', 0x1c, sha3.keccak_384),
  fixed('keccak-512', 0x1d, sha3.keccak_512),
  extendable('blake3', 0x1e, blake3, 32),
  fixed('md5', 0xd5, md5),
  ...blake2Family('blake2b', 0xb201, blake2b, 64),
  ...blake2Family('blake2s', 0xb241, blake2s, 32),
]
