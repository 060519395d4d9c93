import { PeerlineError } from '../errors.ts'
import { type Base, notValid } from './base.ts'
import { assertBytes, entryOf, isBytes, quoted, utf8Bytes, utf8Text } from './bytes.ts'
import { base16, base64, base64nopad, base64url, base64urlnopad } from './common-bases.ts'

/** How bytes are written in JSON. Every base64 form reads all four flavours. */
export type JsonBytesForm =
  | 'base64'
  | 'base64nopad'
  | 'base64url'
  | 'base64urlnopad'
  /** Lower case. Either case and a leading `0x` are read. */
  | 'hex'
  /** A plain string. Bytes that are not UTF-8 are refused. */
  | 'utf8'
  /** An array of integers from 0 to 255, as serde writes a `Vec<u8>`. */
  | 'array'
  /** A plain string if the bytes are UTF-8, else `{"$encoding":"base64","data":"…"}`. */
  | 'tagged'
  /** A plain string if the bytes are UTF-8, else `base64:…`. */
  | 'prefixed'

/** The forms that a reader can tell from other JSON without knowing the field. */
export type SelfDescribingForm = Extract<JsonBytesForm, 'tagged' | 'prefixed'>

interface Form {
  write(bytes: Uint8Array): unknown
  read(value: unknown): Uint8Array
}

const PREFIX = 'base64:'
const MAX_DEPTH = 256

function stringIn(value: unknown): string {
  if (typeof value === 'string') return value
  throw notValid('bytes in JSON', `expected a string, not ${value === null ? 'null' : typeof value}`)
}

function readBase64(value: unknown): Uint8Array {
  const text = stringIn(value)
  const [padded, unpadded] = /[-_]/.test(text) ? [base64url, base64urlnopad] : [base64, base64nopad]
  return (text.endsWith('=') ? padded : unpadded).decode(text)
}

function readText(value: unknown): Uint8Array {
  const text = stringIn(value)
  if (/\p{Surrogate}/u.test(text)) throw notValid('UTF-8', 'the string holds half of a surrogate pair')
  return utf8Bytes(text)
}

const isRecord = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && value !== null
const isTagged = (value: unknown): value is Record<string, unknown> =>
  isRecord(value) && Object.hasOwn(value, '$encoding')
const isPrefixed = (value: unknown): value is string => typeof value === 'string' && value.startsWith(PREFIX)
const isByte = (value: unknown): boolean => typeof value === 'number' && value === (value & 0xff)
const base64Form = (flavour: Base): Form => ({ write: flavour.encode, read: readBase64 })

const FORMS: Record<JsonBytesForm, Form> = {
  base64: base64Form(base64),
  base64nopad: base64Form(base64nopad),
  base64url: base64Form(base64url),
  base64urlnopad: base64Form(base64urlnopad),
  hex: { write: base16.encode, read: (value) => base16.decode(stringIn(value).replace(/^0x/i, '')) },
  utf8: {
    write(bytes) {
      const text = utf8Text(bytes)
      if (text === undefined) throw notValid('UTF-8', 'choose another form for these bytes')
      return text
    },
    read: readText,
  },
  array: {
    write: (bytes) => Array.from(bytes),
    read(value) {
      if (Array.isArray(value) && value.every(isByte)) return Uint8Array.from(value)
      throw notValid('bytes in JSON', 'expected an array of integers from 0 to 255')
    },
  },
  tagged: {
    write: (bytes) => utf8Text(bytes) ?? { $encoding: 'base64', data: base64.encode(bytes) },
    read(value) {
      if (!isTagged(value)) return readText(value)
      if (value.$encoding === 'base64' && Object.keys(value).length === 2) return readBase64(value.data)
      throw notValid('bytes in JSON', 'expected only "$encoding": "base64" and "data"')
    },
  },
  prefixed: {
    write(bytes) {
      // Text that starts with the prefix is encoded too, or it would be read back as other bytes.
      const text = utf8Text(bytes)
      return text === undefined || isPrefixed(text) ? PREFIX + base64.encode(bytes) : text
    },
    read: (value) => (isPrefixed(value) ? readBase64(value.slice(PREFIX.length)) : readText(value)),
  },
}

/** Every {@link JsonBytesForm}. */
export const jsonBytesForms = Object.keys(FORMS) as readonly JsonBytesForm[]

const formNamed = (form: JsonBytesForm): Form => entryOf(FORMS, form, 'form of bytes in JSON')

/** The JSON value for `bytes`. */
export function bytesToJson(bytes: Uint8Array, form: JsonBytesForm): unknown {
  assertBytes(bytes, 'a bytes field')
  return formNamed(form).write(bytes)
}

/** The bytes in a JSON value. Throws `invalid-encoding` if the value is not of that form. */
export function bytesFromJson(value: unknown, form: JsonBytesForm): Uint8Array {
  return formNamed(form).read(value)
}

/**
 * Copies `value` with each `Uint8Array`, at any depth, written in `form`. In the self-describing forms nothing else
 * may pass for bytes: a string that starts with `base64:` is encoded, and an object with `$encoding` is refused.
 */
export function bytesToJsonDeep(value: unknown, form: JsonBytesForm): unknown {
  const { write } = formNamed(form)
  return mapDeep(value, 0, (item) => {
    if (isBytes(item)) return write(item)
    if (form === 'prefixed' && isPrefixed(item)) return write(readText(item))
    if (form === 'tagged' && isTagged(item)) throw notValid('bytes in JSON', 'the key "$encoding" is reserved')
    return undefined
  })
}

/** Copies parsed JSON with each encoded value, at any depth, turned into a `Uint8Array`. Plain strings stay strings. */
export function bytesFromJsonDeep(value: unknown, form: SelfDescribingForm): unknown {
  if (form !== 'tagged' && form !== 'prefixed') {
    throw new PeerlineError('invalid-argument', `${quoted(form)} does not describe itself; choose tagged or prefixed`)
  }
  const isEncoded = form === 'tagged' ? isTagged : isPrefixed
  return mapDeep(value, 0, (item) => (isEncoded(item) ? FORMS[form].read(item) : undefined))
}

/** Copies arrays and objects. Where `replace` gives something, that takes the item's place. */
function mapDeep(value: unknown, depth: number, replace: (item: unknown) => unknown): unknown {
  if (depth > MAX_DEPTH) throw notValid('JSON', `it is nested over ${MAX_DEPTH} levels deep, or refers to itself`)
  const replaced = replace(value)
  if (replaced !== undefined) return replaced
  if (!isRecord(value)) return value
  if (typeof value.toJSON === 'function') return mapDeep(value.toJSON(), depth + 1, replace)
  if (Array.isArray(value)) return value.map((item) => mapDeep(item, depth + 1, replace))
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, mapDeep(item, depth + 1, replace)]))
}
