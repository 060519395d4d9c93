/** The layout of a multihash: code, length, digest. It loads no hash function. */
import { notValid } from './base.ts'
import { concatBytes } from './bytes.ts'
import { encodeVarint, readVarint } from './varint.ts'

export const IDENTITY_CODE = 0x00
export const SHA2_256_CODE = 0x12

export interface Frame {
  code: number
  digest: Uint8Array
}

export const encodeFrame = ({ code, digest }: Frame): Uint8Array =>
  concatBytes(encodeVarint(code), encodeVarint(digest.length), digest)

/** Reads the code and the declared length at `offset`. The digest begins at `start`. */
export function readHeader(bytes: Uint8Array, offset: number): { code: number; length: number; start: number } {
  const code = readVarint(bytes, offset)
  const length = readVarint(bytes, code.end)
  return { code: code.value, length: length.value, start: length.end }
}

/** Reads the multihash that fills `bytes`. */
export function decodeFrame(bytes: Uint8Array): Frame {
  const { code, length, start } = readHeader(bytes, 0)
  const digest = Uint8Array.from(bytes.subarray(start))
  if (digest.length !== length) {
    throw notValid('multihash', `it declares a digest of ${length} bytes and holds ${digest.length}`)
  }
  return { code, digest }
}
