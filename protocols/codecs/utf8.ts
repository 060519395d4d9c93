import { utf8Bytes, utf8Text } from '../../core/encoding/bytes.ts'
import { Misfit } from './refusal.ts'

const LONE_SURROGATE = /\p{Surrogate}/u

/** Where there is one, Node's pooled `Buffer` encodes a short string several times faster than `TextEncoder`. */
const NodeBuffer = globalThis.Buffer as typeof Buffer | undefined

/** Encodes `text`, refusing half a surrogate pair where `TextEncoder` would put U+FFFD in its place. */
export function toUtf8(text: string): Uint8Array {
  if (LONE_SURROGATE.test(text)) throw new Misfit('the string holds half a surrogate pair, which UTF-8 cannot carry')
  if (NodeBuffer === undefined) return utf8Bytes(text)
  const buffer = NodeBuffer.from(text)
  return new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.length)
}

/** Decodes strict UTF-8. A byte order mark is kept as a character. */
export function fromUtf8(bytes: Uint8Array): string {
  const text = utf8Text(bytes)
  if (text === undefined) throw new Misfit('the bytes are not UTF-8')
  return text
}
