/** Small changes to valid samples, chosen to land on the edges that parsers get wrong. */
import { encodeVarint } from '../../core/encoding/varint.ts'

export const EDGE_NUMBERS = [0, 1, 2, 15, 16, 127, 128, 255, 256, 1024, 65_535, 65_536, 65_537, 2 ** 31, 2 ** 32 - 1]
const LONG_RUN = 50_000
const EDGE_BYTES = ['00', '7f', '80', 'ff', '0a', '99', 'c0', '8000', 'ffffffff', 'ffffffff0f', 'ffffffffffffffffff01']
const EDGE_TEXT = [
  ...'/\\:.,=%-_"\'[]{}#+~0 9aZ\n\r\t\0\x1b\x7f\x9b\u202e\ufeffıİß🚀',
  ...['\ud800', '%00', '%2F', '%ff', '%0A', '::', '..', '-1', '1e999', '0x', '65536', '18446744073709551616'],
  ...['__proto__', 'constructor', 'toString', '\\u0000', '\\ud800', '\x1b[2J'],
]
const EDGE_VALUES = [
  ...['null', 'true', '0', '-1', '0.5', '1e308', '9007199254740993', '""', '"\\u001b[2J"', '"__proto__"', '[]', '{}'],
  ...['[null]', '[[]]', '{"toString":1}', '{"length":4294967296}', '{"__proto__":{"polluted":1}}'],
]

/** Cuts, drops, repeats, moves, inserts or overwrites up to three runs of a list. One list in ten stays as it is. */
export function mutateList(random, given, newItems) {
  let items = [...given]
  for (let edits = random.chance(0.1) ? 0 : random.pick([1, 1, 1, 2, 3]); edits > 0; edits--) {
    const at = random.below(items.length + 1)
    const length = 1 + random.below(random.pick([1, 1, 4, 32]))
    const [before, run, after] = [items.slice(0, at), items.slice(at, at + length), items.slice(at + length)]
    const fresh = [...newItems(items[at])]
    const overwritten = () => before.concat(fresh, items.slice(at + fresh.length))
    items = random.pick([
      () => before,
      () => before.concat(after),
      () => before.concat(...Array(random.pick([2, 2, 3, 5, 200])).fill(run), after),
      () => before.concat(after, run),
      () => before.concat(fresh, run, after),
      overwritten,
      overwritten,
      overwritten,
    ])()
  }
  return items
}

export function mutateBytes(random, bytes) {
  const newBytes = (old = 0) =>
    random.pick([
      () => [old ^ (1 << random.below(8))],
      () => [(old + random.pick([1, 255])) & 0xff],
      () => random.bytes(1 + random.below(3)),
      () => Buffer.from(random.pick(EDGE_BYTES), 'hex'),
      () => encodeVarint(random.pick(EDGE_NUMBERS)),
    ])()
  return Buffer.from(mutateList(random, bytes, newBytes))
}

/** Works on characters or on whole words, and draws new ones from the text itself as often as from elsewhere. */
export function mutateText(random, text, words = []) {
  const pieces = random.chance(0.5) ? [...text] : (text.match(/\w+|\W/gu) ?? [])
  const sources = [pieces, EDGE_TEXT, words].filter(({ length }) => length > 0)
  // A long run shows up a regular expression that backtracks.
  const newPiece = () => random.pick(random.pick(sources))
  const longRun = () => newPiece().slice(0, 2).repeat(LONG_RUN)
  return mutateList(random, pieces, () => [random.chance(0.003) ? longRun() : newPiece()]).join('')
}

/** Changes one node of a JSON value, so that the result still passes the syntax check. */
export function mutateTree(random, value) {
  const keys = typeof value === 'object' && value !== null ? Object.keys(value) : []
  if (keys.length > 0 && random.chance(0.95)) {
    const key = random.pick(keys)
    const copy = Array.isArray(value) ? [...value] : { ...value }
    if (random.chance(0.1)) delete copy[key]
    else copy[key] = mutateTree(random, value[key])
    return copy
  }
  if (typeof value === 'string' && random.chance(0.6)) return mutateText(random, value)
  if (typeof value === 'number' && random.chance(0.5)) return random.pick(EDGE_NUMBERS)
  return random.chance(0.1) ? [value] : JSON.parse(random.pick(EDGE_VALUES))
}

/** The bytes of a JSON document, changed as a tree, as text, or as bytes. */
export function mutateJson(random, value) {
  if (random.chance(0.6)) return Buffer.from(JSON.stringify(mutateTree(random, value)))
  return mutateFile(random, JSON.stringify(value))
}

/** The bytes of a text file, now and then in UTF-16. */
export function mutateFile(random, text, words = []) {
  const encoding = random.chance(0.1) ? 'utf16le' : 'utf8'
  if (random.chance(0.2)) return mutateBytes(random, Buffer.from(text, encoding))
  return Buffer.from(mutateText(random, text, words), encoding)
}

/** Cuts bytes or text into chunks, as a network may. */
export function chunksOf(random, whole) {
  const most = Math.max(random.pick([1, 7, 40, 1500, 100_000]), whole.length >> 6)
  const chunks = []
  for (let start = 0; start < whole.length; start += chunks.at(-1).length) {
    chunks.push(whole.slice(start, start + 1 + random.below(most)))
  }
  return chunks
}
