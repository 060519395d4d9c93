import { hex } from '@scure/base'
import { tooLarge } from '../errors.ts'
import { alphabetGuard, type Base, digitTable } from './base.ts'
import { assertBytes, assertText, concatBytes } from './bytes.ts'

/** The input is one number, so the work grows faster than its length and cannot be streamed. */
export const MAX_ARITHMETIC_BYTES = 64 * 1024

interface ArithmeticSpec {
  name: string
  alphabet: string
  caseless?: boolean
  maxBytes?: number
}

/**
 * A base in the manner of base58: the input is a big-endian number, and each leading zero byte a leading zero digit.
 * `@scure/base` has no custom alphabets and stops at 2 KiB. Splitting the number in halves lets BigInt do the work.
 */
export function arithmeticBase({ name, alphabet, caseless, maxBytes = MAX_ARITHMETIC_BYTES }: ArithmeticSpec): Base {
  const radix = alphabet.length
  const guard = alphabetGuard(name, alphabet, caseless)
  const digits = digitTable(alphabet)
  const zero = alphabet.charAt(0)
  const charsPerByte = 8 / Math.log2(radix)
  const charsPerDouble = Math.floor(52 / Math.log2(radix))

  function write(value: bigint, width: number): string {
    if (width > charsPerDouble) {
      const low = width >> 1
      const unit = BigInt(radix) ** BigInt(low)
      return write(value / unit, width - low) + write(value % unit, low)
    }
    let text = ''
    for (let rest = Number(value); text.length < width; rest = Math.floor(rest / radix)) {
      text = alphabet.charAt(rest % radix) + text
    }
    return text
  }

  function read(text: string): bigint {
    if (text.length > charsPerDouble) {
      const low = text.length >> 1
      return read(text.slice(0, -low)) * BigInt(radix) ** BigInt(low) + read(text.slice(-low))
    }
    let value = 0
    for (const char of text) value = value * radix + (digits[char.charCodeAt(0)] as number)
    return BigInt(value)
  }

  function checkSize(bytes: number): void {
    if (bytes > maxBytes) throw tooLarge(`the ${name} value`, bytes, 'its maxBytes', maxBytes)
  }

  return {
    name,
    maxBytes,
    encode(bytes) {
      assertBytes(bytes, `the input of ${name}`)
      checkSize(bytes.length)
      const text = write(BigInt(`0x0${hex.encode(bytes)}`), Math.ceil(bytes.length * charsPerByte) + 1)
      return zero.repeat(countLeading(bytes, 0)) + text.slice(countLeading(text, zero))
    },
    decode(input) {
      assertText(input, `the input of ${name}`)
      checkSize(Math.floor((input.length - 1) / charsPerByte))
      const text = guard(input)
      const zeros = countLeading(text, zero)
      const nibbles = zeros === text.length ? '' : read(text).toString(16)
      const bytes = concatBytes(new Uint8Array(zeros), hex.decode(nibbles.length % 2 ? `0${nibbles}` : nibbles))
      checkSize(bytes.length)
      return bytes
    },
  }
}

function countLeading<T>(items: ArrayLike<T>, item: T): number {
  let count = 0
  while (items[count] === item) count++
  return count
}
