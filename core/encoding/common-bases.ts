/** The bases that multibase, multiaddrs and JSON share. The rarer ones are in bases.ts, which loads SHA-256. */
import * as scure from '@scure/base'
import { arithmeticBase } from './arithmetic.ts'
import type { BlockBase } from './base.ts'
import { bitwiseBase } from './bitwise.ts'
import type { Coder } from './block-base.ts'

export const DIGITS = '0123456789'
export const UPPER = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ'
export const LOWER = 'abcdefghijklmnopqrstuvwxyz'

/** An upper-case base of RFC 4648, and its twin that writes lower case. Both read either. */
function bothCases(
  name: string,
  alphabet: string,
  coder: Coder,
  padding?: string,
): Record<'upper' | 'lower', BlockBase> {
  const spec = { name, alphabet, padding, caseless: true }
  const lowerCoder: Coder = { encode: (bytes) => coder.encode(bytes).toLowerCase(), decode: coder.decode }
  return { upper: bitwiseBase({ ...spec, coder }), lower: bitwiseBase({ ...spec, coder: lowerCoder }) }
}

const BASE32 = `${UPPER}234567`
const BASE32_HEX = DIGITS + UPPER.slice(0, 22)

export const { upper: base16upper, lower: base16 } = bothCases('base16', `${DIGITS}ABCDEF`, scure.base16)
export const base32 = bothCases('base32', BASE32, scure.base32, '=')
export const base32nopad = bothCases('unpadded base32', BASE32, scure.base32nopad)
export const base32hex = bothCases('base32hex', BASE32_HEX, scure.base32hex, '=')
export const base32hexnopad = bothCases('unpadded base32hex', BASE32_HEX, scure.base32hexnopad)

const base64Flavour = (name: string, lastTwo: string, coder: Coder, padding?: string): BlockBase =>
  bitwiseBase({ name, alphabet: UPPER + LOWER + DIGITS + lastTwo, coder, padding })

export const base64 = base64Flavour('base64', '+/', scure.base64, '=')
export const base64nopad = base64Flavour('unpadded base64', '+/', scure.base64nopad)
export const base64url = base64Flavour('base64url', '-_', scure.base64url, '=')
export const base64urlnopad = base64Flavour('unpadded base64url', '-_', scure.base64urlnopad)

const base58Of = (name: string, ordered: string) => arithmeticBase({ name, alphabet: ordered.replace(/[0OIl]/g, '') })

export const base58 = base58Of('base58', DIGITS + UPPER + LOWER)
export const base58flickr = base58Of('base58flickr', DIGITS + LOWER + UPPER)
