import { type BlockBase, digitTable } from './base.ts'
import { type BlockSpec, blockBase, type Coder } from './block-base.ts'
import { lossyText } from './bytes.ts'

type BitwiseSpec = Omit<BlockSpec, 'coder' | 'blockBytes' | 'blockChars'> & {
  /** Bits for each character. By default the alphabet's size tells. */
  bits?: number
  /** A library's coder, for the alphabets that one has. */
  coder?: Coder
}

/** A base in the manner of RFC 4648: each character stands for the next few bits. */
export function bitwiseBase(spec: BitwiseSpec): BlockBase {
  const { alphabet, padding = '', bits = Math.log2(alphabet.length) } = spec
  let blockChars = 1
  while ((blockChars * bits) % 8 !== 0) blockChars++
  const coder = spec.coder ?? bitwiseCoder(alphabet, bits, blockChars, padding)
  return blockBase({ ...spec, coder, blockChars, blockBytes: (blockChars * bits) / 8 })
}

function bitwiseCoder(alphabet: string, bits: number, blockChars: number, padding: string): Coder {
  const digits = digitTable(alphabet)
  const mask = 2 ** bits - 1
  const paddedLength = (chars: number) => (padding ? Math.ceil(chars / blockChars) * blockChars : chars)
  return {
    encode(bytes) {
      const chars = new Uint8Array(Math.ceil((bytes.length * 8) / bits))
      let pending = 0
      let pendingBits = 0
      let count = 0
      for (const byte of bytes) {
        pending = (pending << 8) | byte
        for (pendingBits += 8; pendingBits >= bits; pendingBits -= bits) {
          chars[count++] = alphabet.charCodeAt((pending >> (pendingBits - bits)) & mask)
        }
      }
      if (pendingBits > 0) chars[count] = alphabet.charCodeAt((pending << (bits - pendingBits)) & mask)
      return lossyText(chars).padEnd(paddedLength(chars.length), padding)
    },
    decode(text) {
      const length = padding && text.includes(padding) ? text.indexOf(padding) : text.length
      if (text.slice(length) !== padding.repeat(paddedLength(length) - length)) throw new Error('the padding is wrong')
      const bytes = new Uint8Array(Math.floor((length * bits) / 8))
      let pending = 0
      let pendingBits = 0
      let count = 0
      for (let index = 0; index < length; index++) {
        pending = (pending << bits) | (digits[text.charCodeAt(index)] as number)
        pendingBits += bits
        if (pendingBits < 8) continue
        pendingBits -= 8
        bytes[count++] = pending >> pendingBits
      }
      if (pendingBits >= bits) throw new Error('no input encodes to this many characters')
      if (pending & (2 ** pendingBits - 1)) throw new Error('its last character has stray bits')
      return bytes
    },
  }
}
