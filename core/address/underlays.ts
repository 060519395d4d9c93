/** Lists of multiaddrs in the byte form of Swarm's Bee, which calls them underlays. */

import type { Multiaddr } from '@multiformats/multiaddr'
import { assertBytes, concatBytes } from '../encoding/bytes.ts'
import { base16 } from '../encoding/common-bases.ts'
import { encodeVarint, readVarint } from '../encoding/varint.ts'
import { messageOf, PeerlineError, tooLarge } from '../errors.ts'
import { checkTypes, type OptionKinds, STRING } from '../option-kinds.ts'
import { type MultiaddrInput, parseMultiaddr } from './multiaddr.ts'

/** Which Bee to agree with. 2.8 changed the signed data, the JSON and the ranking, and added limits. */
export type BeeFormat = '2.7' | '2.8'

/** Options of the functions whose result depends on the Bee release. */
export interface BeeOptions {
  format?: BeeFormat
}

/** Bee 2.8's limits on one list. */
export const MAX_UNDERLAYS = 20
export const MAX_UNDERLAY_BYTES = 2048

/** No multiaddr starts with this byte. */
export const LIST_PREFIX = 0x99

export function checkedFormat(format: BeeFormat): BeeFormat {
  if (format === '2.7' || format === '2.8') return format
  throw new PeerlineError('invalid-argument', `format must be '2.7' or '2.8'`)
}

export function formatIn(options: BeeOptions, fallback: BeeFormat): BeeFormat {
  checkTypes('a function of underlays', options, { format: STRING } satisfies OptionKinds<BeeOptions>)
  return checkedFormat(options.format ?? fallback)
}

/**
 * One address is written as its own bytes; any other count as `0x99`, then each address after its length. The bytes
 * are the same in both formats. With `format: '2.8'`, more than 20 addresses or 2048 bytes throw `too-large`.
 */
export function serializeUnderlays(addresses: readonly MultiaddrInput[], options: BeeOptions = {}): Uint8Array {
  const format = formatIn(options, '2.7')
  if (!Array.isArray(addresses)) throw new PeerlineError('invalid-argument', 'underlays must be an array')
  const entries = addresses.map((address) => parseMultiaddr(address).bytes)
  const [only] = entries
  const bytes =
    only && entries.length === 1
      ? only
      : Uint8Array.from([LIST_PREFIX, ...entries.flatMap((entry) => [...listEntry(entry)])])
  checkLimits(format, entries.length, bytes.length)
  return bytes
}

/** Reads either form. One bad entry fails the list. `format: '2.8'` applies that release's limits. */
export function deserializeUnderlays(bytes: Uint8Array, options: BeeOptions = {}): Multiaddr[] {
  const format = formatIn(options, '2.7')
  assertBytes(bytes, 'serialized underlays')
  checkLimits(format, 0, bytes.length)
  if (bytes[0] !== LIST_PREFIX) return [parseMultiaddr(bytes)]
  const addresses: Multiaddr[] = []
  for (let offset = 1; offset < bytes.length; ) {
    checkLimits(format, addresses.length + 1, bytes.length)
    try {
      const { value: length, end: start } = readVarint(bytes, offset)
      if (length > bytes.length - start) throw new Error(`it declares ${length} bytes and has ${bytes.length - start}`)
      offset = start + length
      addresses.push(parseMultiaddr(bytes.subarray(start, offset)))
    } catch (cause) {
      const message = `invalid underlay list at entry ${addresses.length + 1}: ${messageOf(cause)}`
      throw new PeerlineError('invalid-address', message, { cause })
    }
  }
  return addresses
}

/** Whether two lists hold the same addresses the same number of times, in any order. */
export function underlaysEqual(one: readonly MultiaddrInput[], other: readonly MultiaddrInput[]): boolean {
  const fingerprint = (list: readonly MultiaddrInput[]) =>
    list
      .map((address) => base16.encode(parseMultiaddr(address).bytes))
      .sort()
      .join()
  return fingerprint(one) === fingerprint(other)
}

/** An address's bytes as they stand in a prefixed list. */
export const listEntry = (bytes: Uint8Array): Uint8Array => concatBytes(encodeVarint(bytes.length), bytes)

function checkLimits(format: BeeFormat, count: number, bytes: number): void {
  if (checkedFormat(format) === '2.7') return
  if (count > MAX_UNDERLAYS) {
    throw new PeerlineError('too-large', `the list has ${count} underlays or more, and Bee 2.8 allows ${MAX_UNDERLAYS}`)
  }
  if (bytes > MAX_UNDERLAY_BYTES) throw tooLarge('the underlay list', bytes, "Bee 2.8's limit", MAX_UNDERLAY_BYTES)
}
