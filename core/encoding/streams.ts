/** Streams for any base. One that cannot work in blocks gathers its input, and stops reading at its limit. */
import { tooLarge } from '../errors.ts'
import { type Base, isBlockBase } from './base.ts'
import { textOf } from './block-base.ts'
import { assertBytes, type Chunks, concatBytes } from './bytes.ts'

/** No base spends more characters on a byte than base2. */
const MAX_CHARS_PER_BYTE = 8

export async function* encodeChunks(base: Base, chunks: Chunks<Uint8Array>): AsyncGenerator<string> {
  if (isBlockBase(base)) yield* base.encodeStream(chunks)
  else yield base.encode(await gather(chunks, `the input of ${base.name}`, 'its maxBytes', base.maxBytes))
}

export async function* decodeChunks(base: Base, chunks: Chunks<string | Uint8Array>): AsyncGenerator<Uint8Array> {
  if (isBlockBase(base)) return yield* base.decodeStream(chunks)
  let text = ''
  for await (const piece of textOf(chunks)) {
    text += piece
    // What has arrived is already more than the base takes, and `decode` says so.
    if (text.length > (base.maxBytes + 1) * MAX_CHARS_PER_BYTE) break
  }
  yield base.decode(text)
}

/** Joins a stream of at most `maxBytes`. `what` and `option` name the stream and its limit in the error. */
export async function gather(
  chunks: Chunks<Uint8Array>,
  what: string,
  option: string,
  maxBytes: number,
): Promise<Uint8Array> {
  let bytes: Uint8Array = new Uint8Array()
  for await (const chunk of chunks) {
    assertBytes(chunk, 'each chunk')
    if (bytes.length + chunk.length > maxBytes) throw tooLarge(what, bytes.length + chunk.length, option, maxBytes)
    bytes = concatBytes(bytes, chunk)
  }
  return bytes
}
