import { bytes } from './serde-bytes.ts'
import { enumeration, lazy, map, option, result, struct, tuple, vec } from './serde-containers.ts'
import { checked, float, integer, unit } from './serde-scalars.ts'

export type { SerdeType } from './serde-type.ts'

const ONE_CHARACTER = /^\P{Surrogate}$/u

/**
 * Rust's types, for `json()` and `cbor()`. Each is a Standard Schema that checks a value, infers its TypeScript type
 * and writes it exactly as serde expects. Integers of up to 32 bits are numbers; wider ones are bigints.
 */
export const serde = {
  bool: checked<boolean>(
    'a boolean',
    (value) => typeof value === 'boolean',
    (key) => (key === 'true' || key === 'false' ? key === 'true' : key),
  ),
  string: checked<string>('a string', (value) => typeof value === 'string'),
  char: checked<string>('one character', (value) => typeof value === 'string' && ONE_CHARACTER.test(value)),
  u8: integer('u', 8, Number),
  u16: integer('u', 16, Number),
  u32: integer('u', 32, Number),
  u64: integer('u', 64, BigInt),
  u128: integer('u', 128, BigInt),
  i8: integer('i', 8, Number),
  i16: integer('i', 16, Number),
  i32: integer('i', 32, Number),
  i64: integer('i', 64, BigInt),
  i128: integer('i', 128, BigInt),
  f32: float(32),
  f64: float(64),
  /** `()` or a unit struct, as `null`. */
  unit,
  /** Any value, as the codec treats it with no schema; for `serde_json::Value`. */
  any: checked<unknown>('any value', () => true),
  /** A plain `Vec<u8>`: an array of integers in both formats. */
  byteArray: bytes({ cbor: 'array' }),
  /** `serde_bytes` or `Bytes`: a byte string in CBOR, an array of integers in JSON. */
  byteString: bytes(),
  bytes,
  option,
  vec,
  tuple,
  struct,
  map,
  enum: enumeration,
  result,
  lazy,
} as const
