import { PeerlineError } from '../errors.ts'
import { type Chunks, quoted } from './bytes.ts'

/** A way to write bytes as text. Bad text throws `invalid-encoding`. */
export interface Base {
  readonly name: string
  /** The most bytes that it encodes or decodes to. `Infinity` for a {@link BlockBase}. */
  readonly maxBytes: number
  encode(bytes: Uint8Array): string
  decode(text: string): Uint8Array
}

/** A base that works a few bytes at a time, and so handles input of any size in constant memory. */
export interface BlockBase extends Base {
  /** Decodes to the start of `target` and gives the count of bytes. After an error `target` may be partly written. */
  decodeInto(text: string, target: Uint8Array): number
  /** The pieces join to what `encode` gives, wherever the input was cut. */
  encodeStream(chunks: Chunks<Uint8Array>): AsyncGenerator<string>
  /** The pieces join to what `decode` gives. Those before a fault are yielded before it throws. */
  decodeStream(chunks: Chunks<string | Uint8Array>): AsyncGenerator<Uint8Array>
}

export const isBlockBase = (base: Base): base is BlockBase => 'encodeStream' in base

export const notValid = (name: string, why: string, cause?: unknown): PeerlineError =>
  new PeerlineError('invalid-encoding', `not valid ${name}: ${why}`, { cause })

/** A regular expression's character class, without its brackets, for exactly these characters. */
export const characterClass = (characters: string): string =>
  Array.from(characters, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`).join('')

/**
 * Makes a function that refuses text with a character outside `allowed`, and says where it is. A caseless alphabet
 * is of one case, to which the function then folds the text.
 */
export function alphabetGuard(name: string, allowed: string, caseless = false) {
  const upper = allowed.toUpperCase()
  const stranger = new RegExp(`[^${characterClass(caseless ? upper + allowed.toLowerCase() : allowed)}]`, 'u')
  return (text: string, offset = 0): string => {
    const found = stranger.exec(text)
    if (found) throw notValid(name, `${quoted(found[0])} at position ${offset + found.index} is not in its alphabet`)
    if (!caseless) return text
    return allowed === upper ? text.toUpperCase() : text.toLowerCase()
  }
}

/** Maps a character code to its digit, for an ASCII alphabet. */
export function digitTable(alphabet: string): Uint8Array {
  const digits = new Uint8Array(128)
  for (let digit = 0; digit < alphabet.length; digit++) digits[alphabet.charCodeAt(digit)] = digit
  return digits
}
