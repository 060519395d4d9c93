import { PeerlineError } from '../../../core/errors.ts'

/**
 * The text of a file that a person may have saved: UTF-8 or UTF-16, with or without a byte order mark, and with any
 * line ending. Bytes that are valid in none of them are an error, never replaced.
 */
export function decodeTextFile(bytes: Uint8Array): string {
  const [first, second] = bytes
  // Without a mark, UTF-16 shows in the zero byte beside the first character, which is ASCII in all our formats.
  const isBigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0)
  const isLittleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0)
  const encoding = isBigEndian ? 'utf-16be' : isLittleEndian ? 'utf-16le' : 'utf-8'
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n')
  } catch (cause) {
    throw new PeerlineError('invalid-encoding', 'it is not text in UTF-8 or UTF-16', { cause })
  }
}
