import { isBytes } from '@noble/hashes/utils.js'
import { PeerlineError } from '../errors.ts'
import { printable } from '../printable.ts'

export { concatBytes, isBytes } from '@noble/hashes/utils.js'
export { equals as equalBytes } from 'multiformats/bytes'

/** Input that arrives in pieces: a Node stream, a web stream, a generator or an array. */
export type Chunks<T> = AsyncIterable<T> | Iterable<T>

const encoder = new TextEncoder()
const strictDecoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })
const lossyDecoder = new TextDecoder('utf-8', { ignoreBOM: true })

export const utf8Bytes = (text: string): Uint8Array => encoder.encode(text)

/** The text of `bytes`, with U+FFFD for whatever is not UTF-8. */
export const lossyText = (bytes: Uint8Array): string => lossyDecoder.decode(bytes)

/** The text of `bytes`, or `undefined` if they are not UTF-8. A byte order mark is kept. */
export function utf8Text(bytes: Uint8Array): string | undefined {
  try {
    return strictDecoder.decode(bytes)
  } catch {
    return undefined
  }
}

/** Someone else's text, in quotes and short enough for an error message. */
export const quoted = (text: unknown): string => `"${printable(asText(text), 200)}"`

/** A parsed object may have no prototype, or a key named `toString`. */
function asText(value: unknown): string {
  try {
    return String(value)
  } catch {
    return '[object Object]'
  }
}

export function assertBytes(value: unknown, what: string): asserts value is Uint8Array {
  if (!isBytes(value)) throw new PeerlineError('invalid-argument', `${what} must be a Uint8Array, not ${typeof value}`)
}

export function assertText(value: unknown, what: string): asserts value is string {
  if (typeof value !== 'string') {
    throw new PeerlineError('invalid-argument', `${what} must be a string, not ${typeof value}`)
  }
}

/** The entry of a table under a name that a user gave. */
export function entryOf<T>(table: Readonly<Record<string, T>>, name: string, what: string): T {
  if (Object.hasOwn(table, name)) return table[name] as T
  const known = Object.keys(table).join(', ')
  throw new PeerlineError('invalid-argument', `unknown ${what} ${quoted(name)}; choose from ${known}`)
}
