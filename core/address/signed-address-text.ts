/** Signed addresses in Bee's JSON and in its log strings. */

import { base16, base64 } from '../encoding/common-bases.ts'
import { messageOf } from '../errors.ts'
import { BOOLEAN, checkTypes } from '../option-kinds.ts'
import { formatMultiaddr, type MultiaddrInput } from './multiaddr.ts'
import { ETHEREUM_ADDRESS_BYTES } from './overlay.ts'
import {
  parseSignedAddress,
  type ReadSignedAddressOptions,
  refuseRecord,
  type SignedAddress,
  type SignedAddressFields,
} from './signed-address.ts'
import { selectBestAdvertisedAddress } from './underlay-ranking.ts'
import { serializeUnderlays } from './underlays.ts'

/** Bee's JSON for a signed address. 2.7 calls the nonce `transaction`, and repeats its best underlay. */
export type SignedAddressJson = { overlay: string; underlays: string[]; signature: string } & (
  | { underlay: string; transaction: string }
  | { nonce: string; timestamp: number; chequebook?: string }
)

const hex = base16.encode

/** The value for `JSON.stringify`, with Bee's keys in Bee's order. The underlays stay in the order that was signed. */
export function signedAddressToJson(address: SignedAddress): SignedAddressJson {
  const { format, timestamp = 0, chequebook } = address
  const overlay = hex(address.overlay)
  const underlays = address.underlays.map(formatMultiaddr)
  const signature = base64.encode(address.signature)
  const nonce = hex(address.nonce)
  if (format === '2.8') {
    return { overlay, underlays, signature, nonce, timestamp, ...(chequebook && { chequebook: hex(chequebook) }) }
  }
  const underlay = formatMultiaddr(selectBestAdvertisedAddress(address.underlays, { format }) as MultiaddrInput)
  return { overlay, underlay, underlays, signature, transaction: nonce }
}

/** Reads the JSON of either format, as text or parsed. Unlike Bee it verifies, unless told not to. */
export function signedAddressFromJson(json: unknown, options: ReadSignedAddressOptions): SignedAddress {
  let fields: SignedAddressFields
  try {
    fields = fieldsOf(typeof json === 'string' ? JSON.parse(json) : json)
  } catch (cause) {
    throw refuseRecord(messageOf(cause), cause)
  }
  return parseSignedAddress(fields, options)
}

function fieldsOf(json: unknown): SignedAddressFields {
  if (typeof json !== 'object' || json === null) throw new Error('it is not a JSON object')
  const record = json as Record<string, unknown>
  const bytesAt = (key: string, base = base16): Uint8Array => {
    try {
      return base.decode(record[key] as string)
    } catch (cause) {
      throw new Error(`"${key}" ${record[key] === undefined ? 'is missing' : `is wrong: ${messageOf(cause)}`}`)
    }
  }
  const listed = record.underlays ?? []
  if (!Array.isArray(listed)) throw new Error('"underlays" is not an array')
  const isOld = record.timestamp === undefined
  const isBestMissing = isOld && record.underlay !== undefined && !listed.includes(record.underlay)
  return {
    serializedUnderlays: serializeUnderlays(isBestMissing ? [...listed, record.underlay] : listed),
    overlay: bytesAt('overlay'),
    signature: bytesAt('signature', base64),
    nonce: bytesAt(isOld ? 'transaction' : 'nonce'),
    timestamp: record.timestamp as number | undefined,
    chequebook: record.chequebook ? bytesAt('chequebook') : undefined,
  }
}

/** What Bee's `String` prints, or with `short` its `ShortString`. */
export function formatSignedAddress(address: SignedAddress, options: { short?: boolean } = {}): string {
  checkTypes('formatSignedAddress', options, { short: BOOLEAN })
  const { overlay, signature, nonce, timestamp, chequebook = new Uint8Array(ETHEREUM_ADDRESS_BYTES) } = address
  const underlays = `[${address.underlays.map(formatMultiaddr).join(' ')}]`
  if (options.short) return `[Overlay: ${hex(overlay)}, Underlays: ${underlays}]`
  const rest =
    address.format === '2.7'
      ? `Transaction ${hex(nonce)}`
      : `Nonce ${hex(nonce)}, Timestamp ${timestamp}, Chequebook ${hex(chequebook)}`
  return `[Underlay: ${underlays}, Overlay ${hex(overlay)}, Signature ${hex(signature)}, ${rest}]`
}
