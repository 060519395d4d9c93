import { expected, Misfit } from './refusal.ts'
import { type SerdeType, serdeType } from './serde-type.ts'
import { IntegerArray } from './tree.ts'

/** How one field of bytes is written. */
export interface BytesOptions {
  /** `'string'` (default) for `serde_bytes` and `Bytes`; `'array'` for a plain `Vec<u8>` or `[u8; N]`. */
  cbor?: 'string' | 'array'
  /** The exact number of bytes, as for `[u8; 32]`. */
  length?: number
}

/** A `Uint8Array`, in the form that `options` choose for each format. Either CBOR form is read. */
export function bytes({ cbor = 'string', length }: BytesOptions = {}): SerdeType<Uint8Array> {
  const check = (value: unknown): Uint8Array => {
    if (!(value instanceof Uint8Array)) throw expected('bytes', value)
    if (length !== undefined && value.length !== length) throw expected(`${length} bytes`, value)
    return value
  }
  return serdeType({
    toTree: (value, format) => (format === 'cbor' && cbor === 'string' ? check(value) : new IntegerArray(check(value))),
    fromTree: (tree) => check(Array.isArray(tree) ? fromIntegers(tree) : tree),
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
