/** Ascii85 and Z85, which write four bytes as a number of five digits. */
import { digitTable } from './base.ts'
import { blockBase, type Coder } from './block-base.ts'
import { lossyText } from './bytes.ts'
import { DIGITS, LOWER, UPPER } from './common-bases.ts'

/** Four bytes in five digits. A last group of n bytes is filled with zeros and cut to n + 1 digits. */
function base85Coder(alphabet: string): Coder {
  const digits = digitTable(alphabet)
  return {
    encode(bytes) {
      const chars = new Uint8Array(Math.ceil(bytes.length / 4) * 5)
      for (let group = 0; group * 4 < bytes.length; group++) {
        let word = 0
        for (let index = 0; index < 4; index++) word = word * 256 + (bytes[group * 4 + index] ?? 0)
        for (let index = 4; index >= 0; index--, word = Math.floor(word / 85)) {
          chars[group * 5 + index] = alphabet.charCodeAt(word % 85)
        }
      }
      return lossyText(chars.subarray(0, Math.ceil((bytes.length * 5) / 4)))
    },
    decode(text) {
      if (text.length % 5 === 1) throw new Error('its last group has a single character')
      const words = new DataView(new ArrayBuffer(Math.ceil(text.length / 5) * 4))
      for (let group = 0; group * 5 < text.length; group++) {
        let word = 0
        for (let index = group * 5; index < group * 5 + 5; index++) {
          word = word * 85 + (index < text.length ? (digits[text.charCodeAt(index)] as number) : 84)
        }
        if (word > 0xffffffff) throw new Error('a group is over 32 bits')
        words.setUint32(group * 4, word)
      }
      return new Uint8Array(words.buffer, 0, Math.floor((text.length * 4) / 5))
    },
  }
}

const ASCII85 = String.fromCharCode(...Array.from({ length: 85 }, (_, digit) => 33 + digit))
const plainAscii85 = base85Coder(ASCII85)

/** As btoa and Go write it: `z` for four zero bytes, and no `<~ ~>` around it. btoa's `y`, four spaces, is read. */
export const ascii85 = blockBase({
  name: 'ascii85',
  alphabet: `${ASCII85}yz`,
  ignored: ' \t\r\n',
  blockBytes: 4,
  blockChars: 5,
  coder: {
    encode: (bytes) => plainAscii85.encode(bytes).replace(/.{5}/g, (group) => (group === '!!!!!' ? 'z' : group)),
    decode(text) {
      const runs = text.split(/[yz]/)
      if (runs.slice(0, -1).some((run) => run.length % 5 !== 0)) throw new Error('a "y" or "z" stands inside a group')
      return plainAscii85.decode(text.replaceAll('z', '!!!!!').replaceAll('y', '+<VdL'))
    },
  },
  wholeBlocks: (text) => text.length - ((text.length - Math.max(text.lastIndexOf('y'), text.lastIndexOf('z')) - 1) % 5),
})

const Z85 = `${DIGITS}${LOWER}${UPPER}.-:+=^!/*?&<>()[]{}@%$#`
const plainZ85 = base85Coder(Z85)

/** ZeroMQ's RFC 32, which has no short last group. */
export const z85 = blockBase({
  name: 'z85',
  alphabet: Z85,
  blockBytes: 4,
  blockChars: 5,
  coder: {
    encode(bytes) {
      if (bytes.length % 4 !== 0) throw new Error('the count of bytes is not a multiple of 4')
      return plainZ85.encode(bytes)
    },
    decode(text) {
      if (text.length % 5 !== 0) throw new Error('the count of characters is not a multiple of 5')
      return plainZ85.decode(text)
    },
  },
})
