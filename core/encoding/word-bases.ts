/** The two multibases that write each pair of bytes as a number of fixed width: base45 and proquint. */
import type { BlockBase } from './base.ts'
import { blockBase, type Coder } from './block-base.ts'
import { DIGITS, UPPER } from './common-bases.ts'

const BASE45 = `${DIGITS}${UPPER} $%*+-./:`

/** RFC 9285: two bytes in three digits, lowest first, and a last lone byte in two. */
export const base45 = blockBase({
  name: 'base45',
  alphabet: BASE45,
  blockBytes: 2,
  blockChars: 3,
  coder: pairCoder(
    3,
    (value, bytes) =>
      [1, 45, 2025]
        .slice(0, bytes + 1)
        .map((unit) => BASE45[Math.floor(value / unit) % 45])
        .join(''),
    (group) => {
      const value = Array.from(group).reduceRight((sum, char) => sum * 45 + BASE45.indexOf(char), 0)
      const bytes = group.length - 1
      return bytes > 0 && value < 256 ** bytes ? { value, bytes } : undefined
    },
  ),
})

const CONSONANTS = 'bdfghjklmnprstvz'
const VOWELS = 'aiou'
const QUINT = [12, 10, 6, 4, 0].map((shift, index) => ({ shift, letters: index % 2 ? VOWELS : CONSONANTS }))

/** Two bytes in five letters, each group led by a hyphen. It has no way to write a lone byte. */
export const proquintGroups: BlockBase = blockBase({
  name: 'proquint',
  alphabet: `${CONSONANTS}${VOWELS}-`,
  blockBytes: 2,
  blockChars: 6,
  coder: pairCoder(
    6,
    (value, bytes) => {
      if (bytes < 2) throw new Error('the count of bytes is odd')
      return `-${QUINT.map(({ shift, letters }) => letters[(value >> shift) % letters.length]).join('')}`
    },
    (group) => {
      if (group.length < 6 || !group.startsWith('-')) return undefined
      // A letter of the wrong kind has the index -1, which makes the whole value negative.
      const value = QUINT.reduce(
        (sum, { shift, letters }, at) => sum | (letters.indexOf(group.charAt(at + 1)) << shift),
        0,
      )
      return value < 0 ? undefined : { value, bytes: 2 }
    },
  ),
})

/** Takes the bytes two at a time, as big-endian numbers. `read` gives `undefined` for a group that is not valid. */
function pairCoder(
  groupChars: number,
  write: (value: number, bytes: number) => string,
  read: (group: string) => { value: number; bytes: number } | undefined,
): Coder {
  return {
    encode(bytes) {
      const groups: string[] = []
      for (let start = 0; start < bytes.length; start += 2) {
        const first = bytes[start] as number
        const second = bytes[start + 1]
        groups.push(second === undefined ? write(first, 1) : write(first * 256 + second, 2))
      }
      return groups.join('')
    },
    decode(text) {
      const bytes = new Uint8Array(Math.ceil(text.length / groupChars) * 2)
      let count = 0
      for (let start = 0; start < text.length; start += groupChars) {
        const group = text.slice(start, start + groupChars)
        const word = read(group)
        if (!word) throw new Error(`no input encodes to the group "${group}"`)
        if (word.bytes === 2) bytes[count++] = word.value >> 8
        bytes[count++] = word.value
      }
      return bytes.subarray(0, count)
    },
  }
}
