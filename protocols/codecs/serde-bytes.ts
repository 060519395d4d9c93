import { bytesFromJson, bytesToJson } from '../../core/encoding/json-bytes.ts'
import { type AnyJsonBytesForm, jsonBytesForms, jsonFormOf } from '../../core/encoding/json-bytes-forms.ts'
import { PeerlineError } from '../../core/errors.ts'
import { checkTypes } from '../../core/option-kinds.ts'
import { expected, Misfit } from './refusal.ts'
import { type SerdeType, serdeType } from './serde-type.ts'
import { IntegerArray } from './tree.ts'

/** How one field of bytes is written. */
export interface BytesOptions {
  /** `'string'` (default) for `serde_bytes` and `Bytes`; `'array'` for a plain `Vec<u8>` or `[u8; N]`. */
  cbor?: 'string' | 'array'
  /** Default `'array'`, which is what serde writes. */
  json?: AnyJsonBytesForm
  /** The exact number of bytes, as for `[u8; 32]`. */
  length?: number
}

/** A `Uint8Array`, in the form that the options choose for each format. Either CBOR form is read. */
export function bytes(options: BytesOptions = {}): SerdeType<Uint8Array> {
  checkTypes('serde.bytes', options, {})
  const { cbor = 'string', json = 'array', length } = options
  const wrong = (message: string) => new PeerlineError('invalid-argument', `serde.bytes(): ${message}`)
  if (cbor !== 'string' && cbor !== 'array') throw wrong('cbor must be one of string, array')
  if (typeof json === 'object') jsonFormOf(json)
  else if (!jsonBytesForms.includes(json))
    throw wrong(`json must be one of ${jsonBytesForms.join(', ')}, or an encoder`)
  if (length !== undefined && !(Number.isInteger(length) && length >= 0)) throw wrong('length must be a whole number')

  const check = (value: unknown): Uint8Array => {
    if (!(value instanceof Uint8Array)) throw expected('bytes', value)
    if (length !== undefined && value.length !== length) throw expected(`${length} bytes`, value)
    return value
  }
  return serdeType({
    toTree(value, { format }) {
      if ((format === 'cbor' ? cbor : json) === 'array') return new IntegerArray(check(value))
      return format === 'cbor' ? check(value) : bytesToJson(check(value), json)
    },
    fromTree(tree, { format }) {
      if (format === 'json' && json !== 'array') return check(bytesFromJson(tree, json))
      return check(Array.isArray(tree) ? fromIntegers(tree) : tree)
    },
  })
}

function fromIntegers(items: unknown[]): Uint8Array {
  const result = new Uint8Array(items.length)
  for (let index = 0; index < items.length; index++) {
    const item = items[index]
    if (typeof item !== 'number' || (item & 0xff) !== item) throw new Misfit(expected('u8', item).message, [index])
    result[index] = item
  }
  return result
}
