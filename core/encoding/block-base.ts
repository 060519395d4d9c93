import { messageOf, PeerlineError, tooLarge } from '../errors.ts'
import { alphabetGuard, type BlockBase, characterClass, notValid } from './base.ts'
import { assertBytes, assertText, type Chunks, concatBytes } from './bytes.ts'

/** Converts whole inputs. It sees only characters of its alphabet, and may throw any error. */
export interface Coder {
  encode(bytes: Uint8Array): string
  decode(text: string): Uint8Array
}

export interface BlockSpec {
  name: string
  coder: Coder
  /** Every character that the coder reads, but for the padding. */
  alphabet: string
  blockBytes: number
  blockChars: number
  padding?: string
  caseless?: boolean
  /** Characters that a reader skips. */
  ignored?: string
  /** For blocks of varying width: the length of a run of whole blocks that starts `text` and stops before its end. */
  wholeBlocks?(text: string): number
}

/** How much is converted at once, which bounds the memory that streams and `decodeInto` use. */
const STEP = 48 * 1024

/** Adds checks, streams and `decodeInto` to a coder. */
export function blockBase(spec: BlockSpec): BlockBase {
  const { name, coder, blockBytes } = spec
  const newDecoder = decoderFactory(spec)

  function encode(bytes: Uint8Array): string {
    assertBytes(bytes, `the input of ${name}`)
    try {
      return coder.encode(bytes)
    } catch (cause) {
      throw new PeerlineError('invalid-encoding', `cannot encode as ${name}: ${messageOf(cause)}`, { cause })
    }
  }

  return {
    name,
    maxBytes: Number.POSITIVE_INFINITY,
    encode,
    decode: (text) => newDecoder()(text, true),
    decodeInto(text, target) {
      assertText(text, `the input of ${name}`)
      assertBytes(target, 'the target')
      const feed = newDecoder()
      let written = 0
      for (const piece of slices(text)) write(feed(piece, false))
      write(feed('', true))
      return written

      function write(bytes: Uint8Array): void {
        const end = written + bytes.length
        if (end > target.length) throw tooLarge(`the decoded ${name}`, end, "the target's length", target.length)
        target.set(bytes, written)
        written = end
      }
    },
    async *encodeStream(chunks) {
      let held: Uint8Array = new Uint8Array()
      for await (const chunk of chunks) {
        assertBytes(chunk, 'each chunk')
        for (let start = 0; start < chunk.length; start += STEP) {
          const bytes = concatBytes(held, chunk.subarray(start, start + STEP))
          const whole = bytes.length - (bytes.length % blockBytes)
          held = bytes.subarray(whole)
          if (whole > 0) yield encode(bytes.subarray(0, whole))
        }
      }
      if (held.length > 0) yield encode(held)
    },
    async *decodeStream(chunks) {
      const feed = newDecoder()
      for await (const text of textOf(chunks)) {
        for (const piece of slices(text)) yield feed(piece, false)
      }
      yield feed('', true)
    },
  }
}

/** A decoder takes text piece by piece. It holds back the latest block, since only the last may be short or padded. */
function decoderFactory(spec: BlockSpec) {
  const { name, coder, alphabet, blockChars, padding = '', ignored = '' } = spec
  const guard = alphabetGuard(name, alphabet + padding + ignored, spec.caseless)
  const skipped = new RegExp(`[${characterClass(ignored)}]`, 'gu')
  const { wholeBlocks = (text) => Math.max(0, Math.ceil(text.length / blockChars) - 1) * blockChars } = spec
  return () => {
    let held = ''
    let offset = 0
    return (piece: string, isLast: boolean): Uint8Array => {
      assertText(piece, `the input of ${name}`)
      const checked = guard(piece, offset)
      const text = held + (ignored ? checked.replace(skipped, '') : checked)
      const ready = isLast ? text : text.slice(0, wholeBlocks(text))
      held = text.slice(ready.length)
      offset += piece.length
      if (!isLast && padding && ready.includes(padding)) throw notValid(name, 'text follows the padding')
      try {
        return coder.decode(ready)
      } catch (cause) {
        throw notValid(name, messageOf(cause), cause)
      }
    }
  }
}

const endsInsidePair = (text: string): boolean => (text.charCodeAt(text.length - 1) & 0xfc00) === 0xd800

function* slices(text: string): Generator<string> {
  for (let start = 0; start < text.length; ) {
    const end = start + STEP + (endsInsidePair(text.slice(start, start + STEP)) ? 1 : 0)
    yield text.slice(start, end)
    start = end
  }
}

/** Reads chunks as UTF-8 text, never cut inside a character. */
export async function* textOf(chunks: Chunks<string | Uint8Array>): AsyncGenerator<string> {
  const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })
  const decode = (bytes?: Uint8Array): string => {
    try {
      return decoder.decode(bytes, { stream: bytes !== undefined })
    } catch (cause) {
      throw notValid('text', 'the input is not UTF-8', cause)
    }
  }
  let half = ''
  for await (const chunk of chunks) {
    const text = half + (typeof chunk === 'string' ? chunk : decode(chunk))
    half = endsInsidePair(text) ? text.slice(-1) : ''
    yield half ? text.slice(0, -1) : text
  }
  yield half + decode()
}
