import { varint } from 'multiformats'
import { PeerlineError } from '../errors.ts'

/** The multiformats spec allows 63 bits. */
export const MAX_VARINT_BYTES = 9

/** An unsigned varint in its shortest form. */
export function encodeVarint(value: number): Uint8Array {
  return varint.encodeTo(value, new Uint8Array(varint.encodingLength(value)))
}

/** Reads the varint at `offset`. Refuses one that is cut short, longer than it needs to be, or over 2^53 - 1. */
export function readVarint(bytes: Uint8Array, offset: number): { value: number; end: number } {
  const refuse = (why: string) => new PeerlineError('invalid-encoding', `the varint at byte ${offset} ${why}`)
  let value = 0
  for (let index = 0; index < MAX_VARINT_BYTES; index++) {
    const byte = bytes[offset + index]
    if (byte === undefined) throw refuse('is cut short')
    value += (byte & 0x7f) * 2 ** (7 * index)
    if (byte >= 0x80) continue
    if (byte === 0 && index > 0) throw refuse('is not minimal')
    if (!Number.isSafeInteger(value)) break
    return { value, end: offset + index + 1 }
  }
  throw refuse('is too large')
}
