/** A checked table of hash functions, and the start of a hash by its rules. */
import { immediate } from '../checks.ts'
import { PeerlineError, tooLarge } from '../errors.ts'
import { contained } from '../warnings.ts'
import { concatBytes, quoted } from './bytes.ts'
import type { Hasher, HashFunction } from './hash-functions.ts'
import { IDENTITY_CODE } from './multihash-frame.ts'

const wrongArgument = (message: string) => new PeerlineError('invalid-argument', message)
const isWhole = (value: unknown, min: number): boolean => Number.isSafeInteger(value) && (value as number) >= min

/** Names from before each length had a code of its own. Each stands for the longest. */
const OLD_NAMES = new Map<unknown, string>([
  ['sha3', 'sha3-512'],
  ['blake2b', 'blake2b-512'],
  ['blake2s', 'blake2s-256'],
])

export class HashTable {
  readonly maxDigestBytes: number
  readonly #entries = new Map<string | number, HashFunction>()

  constructor(hashes: readonly HashFunction[], maxDigestBytes: number) {
    if (!isWhole(maxDigestBytes, 1)) throw wrongArgument('maxDigestBytes must be a whole number from 1')
    this.maxDigestBytes = maxDigestBytes
    for (const hash of hashes) {
      const { name, code, digestBytes, create } = hash
      if (typeof name !== 'string' || !isWhole(code, 1) || !isWhole(digestBytes, 1) || typeof create !== 'function') {
        throw wrongArgument(`the hash ${quoted(name)} needs a name, a code from 1, digestBytes and create`)
      }
      if (name === 'identity' || this.#entries.has(name) || this.#entries.has(code)) {
        throw wrongArgument(`the name or the code of the hash ${quoted(name)} is taken`)
      }
      this.#entries.set(name, hash).set(code, hash)
    }
  }

  nameOf(code: number): string | undefined {
    return code === IDENTITY_CODE ? 'identity' : this.#entries.get(code)?.name
  }

  /** The code for a name in the table, or any code as it is. */
  codeOf(hash: string | number): number {
    if (hash === 'identity') return IDENTITY_CODE
    if (typeof hash === 'number' && isWhole(hash, 0)) return hash
    return this.#entry(hash).code
  }

  checkSize(digestBytes: number): void {
    if (digestBytes > this.maxDigestBytes)
      throw tooLarge('the digest', digestBytes, 'maxDigestBytes', this.maxDigestBytes)
  }

  /** The longest digest that the function with this code gives, if the table knows of a bound. */
  longestDigest(code: number): number {
    const hash = this.#entries.get(code)
    return hash && !hash.extendable ? hash.digestBytes : Number.POSITIVE_INFINITY
  }

  /** A hasher whose digest has `length` bytes, by default the function's own. */
  start(code: number, length: number | undefined): Hasher {
    if (code === IDENTITY_CODE) return this.#startIdentity(length)
    const hash = this.#entry(code)
    const digestBytes = length ?? hash.digestBytes
    if (!isWhole(digestBytes, 1) || digestBytes > this.longestDigest(code)) {
      const max = Math.min(this.longestDigest(code), this.maxDigestBytes)
      throw wrongArgument(`the length of a ${hash.name} digest is from 1 to ${max} bytes, not ${digestBytes}`)
    }
    this.checkSize(digestBytes)
    const hasher = immediate("a hash's create", hash.create(digestBytes))
    // An async `update` works if it never waits, so it is not refused.
    const watch = contained("a hash's update", (result: unknown) => result)
    return {
      update: (bytes) => watch(hasher.update(bytes)),
      digest() {
        const digest = immediate("a hash's digest", hasher.digest())
        if (digest.length >= digestBytes) return digest.subarray(0, digestBytes)
        throw wrongArgument(`the hash ${quoted(hash.name)} gave ${digest.length} bytes, not ${digestBytes}`)
      },
    }
  }

  #startIdentity(length: number | undefined): Hasher {
    let content: Uint8Array = new Uint8Array()
    return {
      update: (bytes) => {
        this.checkSize(content.length + bytes.length)
        content = concatBytes(content, bytes)
      },
      digest() {
        if (length === undefined || length === content.length) return content
        throw wrongArgument(`an identity digest is its whole input, ${content.length} bytes and not ${length}`)
      },
    }
  }

  #entry(hash: string | number): HashFunction {
    const entry = this.#entries.get(hash) ?? this.#entries.get(OLD_NAMES.get(hash) ?? hash)
    if (entry) return entry
    throw wrongArgument(
      `no hash function ${typeof hash === 'number' ? `has the code 0x${hash.toString(16)}` : `is named ${quoted(hash)}`}`,
    )
  }
}
