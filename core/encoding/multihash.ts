import { PeerlineError } from '../errors.ts'
import { checkTypes, listOf, NUMBER, type OptionKinds, objectWith, STRING } from '../option-kinds.ts'
import { notValid } from './base.ts'
import { assertBytes, type Chunks, concatBytes, equalBytes } from './bytes.ts'
import { base16, base58 } from './common-bases.ts'
import { type HashFunction, STANDARD_HASHES } from './hash-functions.ts'
import { decodeFrame, encodeFrame, IDENTITY_CODE, readHeader } from './multihash-frame.ts'
import { HashTable } from './multihash-table.ts'
import { MAX_VARINT_BYTES } from './varint.ts'

/** The parts of a multihash. `name` is `undefined` for a code outside the table. */
export interface DecodedMultihash {
  code: number
  name: string | undefined
  length: number
  digest: Uint8Array
}

/** Multihashes, as bytes, under one table of hash functions. A `hash` is a name such as `sha2-256`, or a code. */
export interface Multihash {
  /** The table, less `identity`, which every table has. */
  readonly hashes: readonly HashFunction[]
  /** Hashes `bytes`. `length`, in bytes, cuts the digest short, or sets the output of SHAKE and BLAKE3. */
  sum(hash: string | number, bytes: Uint8Array, options?: { length?: number }): Uint8Array
  /** Like `sum`, in constant memory. */
  sumStream(hash: string | number, chunks: Chunks<Uint8Array>, options?: { length?: number }): Promise<Uint8Array>
  /** Whether `bytes` hash to it. A short digest proves little, and an empty one is never a match. */
  verify(multihash: Uint8Array, bytes: Uint8Array): boolean
  /** Like `verify`, in constant memory. */
  verifyStream(multihash: Uint8Array, chunks: Chunks<Uint8Array>): Promise<boolean>
  /** Wraps a digest that was made elsewhere. A code need not be in the table. */
  encode(hash: string | number, digest: Uint8Array): Uint8Array
  /** Refuses varints that are not minimal, and a digest of another length than the declared one. */
  decode(multihash: Uint8Array): DecodedMultihash
  /** Keeps the first `length` bytes of the digest. An identity multihash cannot be cut. */
  truncate(multihash: Uint8Array, length: number): Uint8Array
  /** Writes multihashes one after the other. */
  writeSequence(multihashes: Iterable<Uint8Array>): Uint8Array
  /** Reads multihashes that follow one another, however the stream is cut. */
  readSequence(chunks: Uint8Array | Chunks<Uint8Array>): AsyncGenerator<Uint8Array>
  toHex(multihash: Uint8Array): string
  fromHex(text: string): Uint8Array
  toBase58(multihash: Uint8Array): string
  fromBase58(text: string): Uint8Array
}

/** Options of {@link createMultihash}. */
export interface MultihashOptions {
  /** By default the built-in ones, `multihash.hashes`. */
  hashes?: readonly HashFunction[]
  /** No longer digest is made or read. Default 64 KiB. */
  maxDigestBytes?: number
}

const OPTIONS: OptionKinds<MultihashOptions> = {
  hashes: listOf(objectWith({ name: STRING, code: NUMBER }), 'hash functions'),
  maxDigestBytes: NUMBER,
}

/** The functions of `multihash` over your own code table. */
export function createMultihash(options: MultihashOptions = {}): Multihash {
  checkTypes('createMultihash', options, OPTIONS)
  const { hashes = STANDARD_HASHES, maxDigestBytes = 65_536 } = options
  const table = new HashTable(hashes, maxDigestBytes)

  function decode(multihash: Uint8Array): DecodedMultihash {
    assertBytes(multihash, 'a multihash')
    const { code, digest } = decodeFrame(multihash)
    table.checkSize(digest.length)
    return { code, name: table.nameOf(code), length: digest.length, digest }
  }

  function checked(multihash: Uint8Array): Uint8Array {
    decode(multihash)
    return multihash
  }

  function startSum(hash: string | number, sumOptions: { length?: number } = {}): Digestion<Uint8Array> {
    checkTypes('sum', sumOptions, { length: NUMBER })
    const code = table.codeOf(hash)
    const hasher = table.start(code, sumOptions.length)
    return { update: hasher.update, finish: () => encodeFrame({ code, digest: hasher.digest() }) }
  }

  function startVerify(multihash: Uint8Array): Digestion<boolean> {
    const { code, length, digest } = decode(multihash)
    if (code === IDENTITY_CODE) return startComparison(digest)
    if (length === 0 || length > table.longestDigest(code)) return { update() {}, finish: () => false }
    const hasher = table.start(code, length)
    return { update: hasher.update, finish: () => equalBytes(hasher.digest(), digest) }
  }

  return {
    hashes,
    decode,
    sum: (hash, bytes, sumOptions) => digestBytes(startSum(hash, sumOptions), bytes),
    sumStream: async (hash, chunks, sumOptions) => digestChunks(startSum(hash, sumOptions), chunks),
    verify: (multihash, bytes) => digestBytes(startVerify(multihash), bytes),
    verifyStream: async (multihash, chunks) => digestChunks(startVerify(multihash), chunks),
    encode(hash, digest) {
      assertBytes(digest, 'a digest')
      table.checkSize(digest.length)
      return encodeFrame({ code: table.codeOf(hash), digest })
    },
    truncate(multihash, length) {
      const { code, digest } = decode(multihash)
      const min = code === IDENTITY_CODE ? digest.length : 1
      if (!Number.isInteger(length) || length < min || length > digest.length) {
        throw new PeerlineError('invalid-argument', `length must be from ${min} to ${digest.length}, not ${length}`)
      }
      return encodeFrame({ code, digest: digest.subarray(0, length) })
    },
    writeSequence(multihashes) {
      const all = Array.from(multihashes, checked)
      const bytes = new Uint8Array(all.reduce((sum, { length }) => sum + length, 0))
      let offset = 0
      for (const multihash of all) {
        bytes.set(multihash, offset)
        offset += multihash.length
      }
      return bytes
    },
    readSequence: (chunks) => readSequence(chunks instanceof Uint8Array ? [chunks] : chunks, table),
    toHex: (multihash) => base16.encode(checked(multihash)),
    fromHex: (text) => checked(base16.decode(text)),
    toBase58: (multihash) => base58.encode(checked(multihash)),
    fromBase58: (text) => checked(base58.decode(text)),
  }
}

/** Multihashes with identity, SHA-1, SHA-2, SHA-3, SHAKE, Keccak, BLAKE2b, BLAKE2s, BLAKE3 and MD5. */
export const multihash: Multihash = createMultihash()

/** Work that takes bytes piece by piece. */
interface Digestion<Result> {
  update(bytes: Uint8Array): unknown
  finish(): Result
}

function digestBytes<Result>(digestion: Digestion<Result>, bytes: Uint8Array): Result {
  assertBytes(bytes, 'the input of a hash')
  digestion.update(bytes)
  return digestion.finish()
}

async function digestChunks<Result>(digestion: Digestion<Result>, chunks: Chunks<Uint8Array>): Promise<Result> {
  for await (const chunk of chunks) {
    assertBytes(chunk, 'each chunk')
    digestion.update(chunk)
  }
  return digestion.finish()
}

function startComparison(expected: Uint8Array): Digestion<boolean> {
  let offset = 0
  let isSame = true
  return {
    update(bytes) {
      isSame &&= equalBytes(bytes, expected.subarray(offset, offset + bytes.length))
      offset += bytes.length
    },
    finish: () => isSame && offset === expected.length,
  }
}

async function* readSequence(chunks: Chunks<Uint8Array>, table: HashTable): AsyncGenerator<Uint8Array> {
  let held: Uint8Array = new Uint8Array()
  for await (const chunk of chunks) {
    assertBytes(chunk, 'each chunk')
    held = concatBytes(held, chunk)
    while (hasHeader(held)) {
      const { length, start } = readHeader(held, 0)
      table.checkSize(length)
      if (held.length < start + length) break
      yield held.slice(0, start + length)
      held = held.subarray(start + length)
    }
  }
  if (held.length > 0) throw notValid('multihash sequence', `it ends ${held.length} bytes into a multihash`)
}

/** Whether both varints have arrived, or so many bytes that they must have. */
const hasHeader = (bytes: Uint8Array): boolean =>
  bytes.length >= 2 * MAX_VARINT_BYTES || bytes.filter((byte) => byte < 0x80).length >= 2
