/** The protobuf messages of Bee 2.8's handshake, headers, hive, pricing and pingpong. */
import type { SignedAddressFields } from '../../../core/address/signed-address.ts'
import { base16 } from '../../../core/encoding/common-bases.ts'
import { encodeFields, Fields } from '../protobuf-fields.ts'

/** Bee reads no larger message. */
export const MAX_MESSAGE_BYTES = 128 * 1024
const MAX_THRESHOLD_BYTES = 32
const EMPTY = new Uint8Array()

/** What the two ends of a stream tell each other before its first message. */
export type SwarmHeaders = Record<string, Uint8Array>

/** How a node presents itself in the handshake. */
export interface Ack {
  address: SignedAddressFields
  networkId: bigint
  isFullNode: boolean
  greeting: string
}

/** The answer to a Syn: the addresses at which the node sees the dialer, and the node's own Ack. */
export interface SynAck extends Ack {
  observedUnderlays: Uint8Array
}

const read = (name: string, bytes: Uint8Array): Fields => new Fields('Swarm', name, bytes)

export function encodeHeaders(headers: SwarmHeaders): Uint8Array {
  return encodeFields(
    Object.entries(headers).map(([key, value]) => [
      1,
      encodeFields([
        [1, key],
        [2, value],
      ]),
    ]),
  )
}

export function decodeHeaders(bytes: Uint8Array): SwarmHeaders {
  const entries = read('Headers', bytes)
    .list(1)
    .map((entry) => read('Header', entry))
  return Object.fromEntries(entries.map((header) => [header.text(1), header.bytes(2)]))
}

export function encodeAddress(address: SignedAddressFields): Uint8Array {
  return encodeFields([
    [1, address.serializedUnderlays],
    [2, address.signature],
    [3, address.overlay],
    [4, address.nonce],
    [5, BigInt(address.timestamp ?? 0)],
    [6, address.chequebook ?? EMPTY],
  ])
}

function addressIn(fields: Fields): SignedAddressFields {
  return {
    serializedUnderlays: fields.bytes(1),
    signature: fields.bytes(2),
    overlay: fields.bytes(3),
    nonce: fields.bytes(4),
    timestamp: Number(BigInt.asIntN(64, fields.integer(5))),
    chequebook: fields.bytes(6),
  }
}

export const encodeSyn = (observedUnderlays: Uint8Array): Uint8Array => encodeFields([[1, observedUnderlays]])

export function encodeAck({ address, networkId, isFullNode, greeting }: Ack): Uint8Array {
  return encodeFields([
    [1, encodeAddress(address)],
    [2, networkId],
    [3, BigInt(isFullNode)],
    [99, greeting],
  ])
}

export function decodeSynAck(bytes: Uint8Array): SynAck {
  const synAck = read('SynAck', bytes)
  const observedUnderlays = synAck.message(1, 'Syn').bytes(1)
  const ack = synAck.message(2, 'Ack')
  return {
    observedUnderlays,
    address: addressIn(ack.message(1, 'address record')),
    networkId: ack.integer(2),
    isFullNode: ack.integer(3) !== 0n,
    greeting: ack.text(99),
  }
}

/** The records of a hive message, not yet verified. */
export function decodePeers(bytes: Uint8Array): SignedAddressFields[] {
  return read('Peers', bytes)
    .list(1)
    .map((entry) => addressIn(read('address record', entry)))
}

export function decodePaymentThreshold(bytes: Uint8Array): bigint {
  const fields = read('pricing', bytes)
  const digits = fields.bytes(1)
  if (digits.length > MAX_THRESHOLD_BYTES) throw fields.invalid(`its threshold has over ${MAX_THRESHOLD_BYTES} bytes`)
  return BigInt(`0x0${base16.encode(digits)}`)
}

/** A Ping and a Pong each hold one string. */
export const encodeText = (text: string): Uint8Array => encodeFields([[1, text]])
export const decodeText = (bytes: Uint8Array): string => read('pingpong', bytes).text(1)
