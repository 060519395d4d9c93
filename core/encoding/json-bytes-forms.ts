import { immediate } from '../checks.ts'
import { PeerlineError, toPeerlineError } from '../errors.ts'
import { type Base, notValid } from './base.ts'
import { assertBytes, assertText, entryOf, quoted, utf8Bytes, utf8Text } from './bytes.ts'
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

/** An encoder of your own. Each entry of `bases` is one. `decode` throws to refuse its text. */
export interface BytesEncoder {
  encode(bytes: Uint8Array): string
  decode(text: string): Uint8Array
}

/** A self-describing form with encoders of your own, by name. It writes with the first, and reads each and base64. */
export interface CustomSelfDescribingForm {
  form: SelfDescribingForm
  encoders: Readonly<Record<string, BytesEncoder>>
}

/** A built-in form by name, an encoder whose text stands as a plain string, or a self-describing form with encoders. */
export type AnyJsonBytesForm = JsonBytesForm | BytesEncoder | CustomSelfDescribingForm

export interface Form {
  write(bytes: Uint8Array): unknown
  read(value: unknown): Uint8Array
  /** Only in a self-describing form: whether a reader takes this value for bytes. */
  isEncoded?(value: unknown): boolean
}

type Encoders = Readonly<Record<string, BytesEncoder>>

function stringIn(value: unknown): string {
  if (typeof value === 'string') return value
  throw notValid('bytes in JSON', `expected a string, not ${value === null ? 'null' : typeof value}`)
}

function readBase64(value: unknown): Uint8Array {
  const text = stringIn(value)
  const [padded, unpadded] = /[-_]/.test(text) ? [base64url, base64urlnopad] : [base64, base64nopad]
  return (text.endsWith('=') ? padded : unpadded).decode(text)
}

export function readText(value: unknown): Uint8Array {
  const text = stringIn(value)
  if (/\p{Surrogate}/u.test(text)) throw notValid('UTF-8', 'the string holds half of a surrogate pair')
  return utf8Bytes(text)
}

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null
const isTagged = (value: unknown): value is Record<string, unknown> =>
  isRecord(value) && Object.hasOwn(value, '$encoding')
const isByte = (value: unknown): boolean => typeof value === 'number' && value === (value & 0xff)
const base64Form = (flavour: Base): Form => ({ write: flavour.encode, read: readBase64 })

const anyBase64: BytesEncoder = { encode: base64.encode, decode: readBase64 }
const firstOf = (encoders: Encoders) => Object.entries(encoders)[0] as [string, BytesEncoder]

function taggedForm(encoders: Encoders): Form {
  const [$encoding, writer] = firstOf(encoders)
  return {
    isEncoded: isTagged,
    write: (bytes) => utf8Text(bytes) ?? { $encoding, data: writer.encode(bytes) },
    read(value) {
      if (!isTagged(value)) return readText(value)
      const name = Object.keys(value).length === 2 ? value.$encoding : undefined
      // An empty name means the default, which is no encoding: the data is the text itself.
      if (name === '') return readText(value.data)
      const reader = typeof name === 'string' && Object.hasOwn(encoders, name) ? encoders[name] : undefined
      if (reader) return reader.decode(stringIn(value.data))
      const names = Object.keys(encoders).map(quoted).join(' or ')
      throw notValid('bytes in JSON', `expected only "$encoding": ${names} and "data"`)
    },
  }
}

function prefixedForm(encoders: Encoders): Form {
  const [written, writer] = firstOf(encoders)
  const entries = Object.entries(encoders).map(([name, reader]) => ({ prefix: `${name}:`, reader }))
  const entryFor = (value: unknown) =>
    typeof value === 'string' ? entries.find(({ prefix }) => value.startsWith(prefix)) : undefined
  return {
    isEncoded: (value) => entryFor(value) !== undefined,
    write(bytes) {
      // Text that starts with a prefix is encoded too, or it would be read back as other bytes.
      const text = utf8Text(bytes)
      return text === undefined || entryFor(text) ? `${written}:${writer.encode(bytes)}` : text
    },
    read(value) {
      const entry = entryFor(value)
      return entry ? entry.reader.decode(stringIn(value).slice(entry.prefix.length)) : readText(value)
    },
  }
}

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
  tagged: taggedForm({ base64: anyBase64 }),
  prefixed: prefixedForm({ base64: anyBase64 }),
}

/** Every {@link JsonBytesForm}. */
export const jsonBytesForms = Object.keys(FORMS) as readonly JsonBytesForm[]

/** Throws `invalid-argument` for anything but a form. */
export function jsonFormOf(form: AnyJsonBytesForm): Form {
  if (!isRecord(form as unknown)) return entryOf(FORMS, form as JsonBytesForm, 'form of bytes in JSON')
  const { form: kind, encoders } = form as CustomSelfDescribingForm
  if (kind === undefined) {
    const { encode, decode } = checkedEncoder('the encoder', form as BytesEncoder)
    return { write: encode, read: (value) => decode(stringIn(value)) }
  }
  const names = Object.keys(encoders ?? {})
  if ((kind !== 'tagged' && kind !== 'prefixed') || names.length === 0 || names.some((name) => !/^[^:]+$/.test(name))) {
    throw new PeerlineError(
      'invalid-argument',
      "form is 'tagged' or 'prefixed', and encoders has names without a colon",
    )
  }
  const own = Object.fromEntries(names.map((name) => [name, checkedEncoder(name, encoders[name] as BytesEncoder)]))
  return (kind === 'tagged' ? taggedForm : prefixedForm)({ ...own, base64: own.base64 ?? anyBase64 })
}

/** Makes every failure of the user's encoder a `PeerlineError`. */
function checkedEncoder(name: string, encoder: BytesEncoder): BytesEncoder {
  if (typeof encoder?.encode !== 'function' || typeof encoder.decode !== 'function') {
    throw new PeerlineError('invalid-argument', `${quoted(name)} needs encode and decode functions`)
  }
  function run<Result>(work: () => Result, check: (result: unknown, what: string) => void): Result {
    try {
      const result = immediate(name, work())
      check(result, `the result of ${name}`)
      return result
    } catch (error) {
      throw toPeerlineError(error, 'invalid-encoding', `${name} failed`)
    }
  }
  return {
    encode: (bytes) => run(() => encoder.encode(bytes), assertText),
    decode: (text) => run(() => encoder.decode(text), assertBytes),
  }
}
