import { sha256 } from '@noble/hashes/sha2.js'
import { base32crockford } from '@scure/base'
import { PeerlineError, tooLarge } from '../errors.ts'
import { BOOLEAN, checkTypes, NUMBER, STRING } from '../option-kinds.ts'
import { arithmeticBase } from './arithmetic.ts'
import { type Base, type BlockBase, notValid } from './base.ts'
import { ascii85, z85 } from './base85.ts'
import { bitwiseBase } from './bitwise.ts'
import { assertBytes, assertText, concatBytes, equalBytes } from './bytes.ts'
import * as common from './common-bases.ts'

const CHECKSUM_BYTES = 4

/** Base58 of the bytes followed by a checksum of them. */
function checkedBase58(name: string, checksum: (bytes: Uint8Array) => Uint8Array): Base {
  const maxBytes = common.base58.maxBytes - CHECKSUM_BYTES
  return {
    name,
    maxBytes,
    encode(bytes) {
      assertBytes(bytes, `the input of ${name}`)
      if (bytes.length > maxBytes) throw tooLarge(`the ${name} value`, bytes.length, 'its maxBytes', maxBytes)
      return common.base58.encode(concatBytes(bytes, checksum(bytes)))
    },
    decode(text) {
      const whole = common.base58.decode(text)
      const bytes = whole.slice(0, -CHECKSUM_BYTES)
      if (!equalBytes(whole.subarray(-CHECKSUM_BYTES), checksum(bytes))) throw notValid(name, 'the checksum is wrong')
      return bytes
    },
  }
}

function withoutPadding(text: string): string {
  if (!text.includes('=')) return text
  const body = text.slice(0, text.indexOf('='))
  if (text !== body.padEnd(Math.ceil(body.length / 8) * 8, '=')) throw new Error('the padding is wrong')
  return body
}

/** Bases without a multibase prefix. Base16 and base32 are read in either case. */
export const bases = {
  base16: common.base16,
  base16upper: common.base16upper,
  base32: common.base32.upper,
  base32nopad: common.base32nopad.upper,
  base32hex: common.base32hex.upper,
  base32hexnopad: common.base32hexnopad.upper,
  /** Reads `O` as 0, `I` and `L` as 1, and skips hyphens. Padding is read, and not written. */
  base32crockford: bitwiseBase({
    name: 'base32crockford',
    alphabet: common.DIGITS + common.UPPER.replace('U', ''),
    bits: 5,
    caseless: true,
    ignored: '-',
    padding: '=',
    coder: { encode: base32crockford.encode, decode: (text) => base32crockford.decode(withoutPadding(text)) },
  }),
  /** Bitcoin's alphabet. */
  base58: common.base58,
  base58flickr: common.base58flickr,
  base58ripple: arithmeticBase({
    name: 'base58ripple',
    alphabet: 'rpshnaf39wBUDNEGHJKLM4PQRST7VWXYZ2bcdeCg65jkm8oFqi1tuvAxyz',
  }),
  /** Bitcoin's Base58Check. A version byte is part of the input. */
  base58check: checkedBase58('base58check', (bytes) => sha256(sha256(bytes)).subarray(0, CHECKSUM_BYTES)),
  /** Avalanche's CB58. */
  cb58: checkedBase58('cb58', (bytes) => sha256(bytes).subarray(-CHECKSUM_BYTES)),
  /** Digits, then upper case, then lower case. */
  base62: arithmeticBase({ name: 'base62', alphabet: common.DIGITS + common.UPPER + common.LOWER }),
  base64: common.base64,
  base64nopad: common.base64nopad,
  base64url: common.base64url,
  base64urlnopad: common.base64urlnopad,
  ascii85,
  z85,
} as const satisfies Record<string, Base>

/** Options of {@link customBase}. */
export type CustomBaseOptions = {
  /** Distinct printable ASCII characters, lowest digit first. */
  alphabet: string
  /** Read either case. The alphabet's letters must be of one case. */
  caseless?: boolean
} & (
  | {
      /** As in base64: each character stands for the next few bits. The alphabet has 2, 4, 8, 16, 32 or 64. */
      mode: 'bitwise'
      /** The character that fills the last block. By default there is none. */
      padding?: string
    }
  | {
      /** As in base58: the input is one number. The alphabet has any size from 2. */
      mode: 'arithmetic'
      /** Default 64 KiB. */
      maxBytes?: number
    }
)

/** A base with your own alphabet. */
export function customBase(options: CustomBaseOptions & { mode: 'bitwise' }): BlockBase
export function customBase(options: CustomBaseOptions): Base
export function customBase(options: CustomBaseOptions): Base {
  checkTypes('customBase', options, {
    alphabet: STRING,
    mode: STRING,
    caseless: BOOLEAN,
    padding: STRING,
    maxBytes: NUMBER,
  })
  const { alphabet, mode, caseless } = options
  const { padding, maxBytes } = options as { padding?: string; maxBytes?: number }
  assertText(alphabet, 'alphabet')
  const characters = alphabet + (padding ?? '')
  const demand = (condition: boolean, rule: string): void => {
    if (!condition) throw new PeerlineError('invalid-argument', rule)
  }
  demand(/^[ -~]{2,}$/.test(alphabet), 'alphabet must have 2 or more printable ASCII characters')
  demand(padding === undefined || /^[ -~]$/.test(padding), 'padding must be one printable ASCII character')
  demand(new Set(characters).size === characters.length, 'no character may stand twice in alphabet and padding')
  demand(!caseless || !/[a-z]/.test(characters) || !/[A-Z]/.test(characters), 'a caseless alphabet has one case')
  const name = `custom base${alphabet.length}`
  if (mode === 'bitwise') {
    demand(Number.isInteger(Math.log2(alphabet.length)), 'the size of a bitwise alphabet must be a power of 2')
    return bitwiseBase({ name, alphabet, caseless, padding })
  }
  demand(mode === 'arithmetic', `mode must be 'bitwise' or 'arithmetic'`)
  demand(padding === undefined, 'an arithmetic base has no blocks to pad')
  demand(maxBytes === undefined || (Number.isInteger(maxBytes) && maxBytes > 0), 'maxBytes must be 1 or more')
  return arithmeticBase({ name, alphabet, caseless, maxBytes })
}
