/** Bee's `bzz.Address`: a list of underlays, signed by the key that an overlay derives from. */

import type { Multiaddr } from '@multiformats/multiaddr'
import { assertBytes, concatBytes, equalBytes, utf8Bytes } from '../encoding/bytes.ts'
import { messageOf, PeerlineError } from '../errors.ts'
import {
  ADDRESS,
  BOOLEAN,
  BYTES,
  checkTypes,
  either,
  listOf,
  NETWORK_ID,
  NUMBER,
  type OptionKinds,
  STRING,
} from '../option-kinds.ts'
import { printable } from '../printable.ts'
import type { MultiaddrInput } from './multiaddr.ts'
import {
  checkLength,
  ETHEREUM_ADDRESS_BYTES,
  ethereumAddress,
  type NetworkId,
  NONCE_BYTES,
  networkIdBytes,
  OVERLAY_BYTES,
  overlayAddress,
  publicKeyOf,
  recoverSigner,
  SIGNATURE_BYTES,
  signMessage,
  uint64,
} from './overlay.ts'
import { addressOfSigner, askSigner, SIGNER, type Signer } from './signer.ts'
import { type BeeFormat, checkedFormat, deserializeUnderlays, serializeUnderlays, underlaysEqual } from './underlays.ts'

/** A signed address as it travels, in the fields of Bee's `BzzAddress` message. */
export interface SignedAddressFields {
  /** The signature covers these very bytes. */
  serializedUnderlays: Uint8Array
  overlay: Uint8Array
  signature: Uint8Array
  nonce: Uint8Array
  /** Unix time in seconds. Only the 2.8 format has one. */
  timestamp?: number
  /** The Ethereum address of the node's chequebook contract, if it has one. Only in the 2.8 format. */
  chequebook?: Uint8Array
}

/** A signed address that was made here or read. */
export interface SignedAddress extends SignedAddressFields {
  format: BeeFormat
  underlays: Multiaddr[]
  /** The signer's. It is absent where the record was not verified; see {@link signerOf}. */
  ethereumAddress?: Uint8Array
}

/** Options of {@link signAddress}. */
export interface SignAddressOptions {
  /** 32 bytes of secp256k1. */
  privateKey: Uint8Array
  underlays: readonly MultiaddrInput[]
  networkId: NetworkId
  /** 32 bytes that move the overlay. Zero by default. */
  nonce?: Uint8Array
  /** Default `'2.8'`. */
  format?: BeeFormat
  /** Unix time in seconds. By default now. */
  timestamp?: number
  chequebook?: Uint8Array
}

/** Options of {@link signAddress} where the key is kept elsewhere. It then gives a promise. */
export interface SignAddressWithSignerOptions extends Omit<SignAddressOptions, 'privateKey'> {
  signer: Signer
}

/** How to read a signed address. Without `format`, one with a timestamp is taken as 2.8 and one without as 2.7. */
export type ReadSignedAddressOptions = { format?: BeeFormat } & (
  | { networkId: NetworkId; verify?: true }
  /** Nothing is then known of who wrote the record. */
  | { networkId?: NetworkId; verify: false }
)

const SIGN_OPTIONS: OptionKinds<SignAddressOptions & SignAddressWithSignerOptions> = {
  privateKey: BYTES,
  signer: SIGNER,
  underlays: listOf(either(ADDRESS, BYTES), 'multiaddrs'),
  networkId: NETWORK_ID,
  nonce: BYTES,
  format: STRING,
  timestamp: NUMBER,
  chequebook: BYTES,
}
const READ_OPTIONS: OptionKinds<ReadSignedAddressOptions> = { format: STRING, networkId: NETWORK_ID, verify: BOOLEAN }

const NO_CHEQUEBOOK = new Uint8Array(ETHEREUM_ADDRESS_BYTES)

export const refuseRecord = (why: string, cause?: unknown): PeerlineError =>
  new PeerlineError('invalid-record', `invalid signed address: ${printable(why)}`, { cause })

/** Signs a list of underlays, in its order. The overlay follows from the key, the network id and the nonce. */
export function signAddress(options: SignAddressWithSignerOptions): Promise<SignedAddress>
export function signAddress(options: SignAddressOptions): SignedAddress
export function signAddress(
  options: SignAddressOptions | SignAddressWithSignerOptions,
): SignedAddress | Promise<SignedAddress> {
  checkTypes('signAddress', options, SIGN_OPTIONS)
  if ('signer' in options && options.signer !== undefined) return signWithSigner(options)
  const { privateKey, networkId } = options as SignAddressOptions
  const signer = ethereumAddress(publicKeyOf(privateKey))
  const unsigned = unsignedAddress(signer, options)
  return { ...unsigned, signature: signMessage(privateKey, signedData(unsigned, networkId)), ethereumAddress: signer }
}

async function signWithSigner(options: SignAddressWithSignerOptions): Promise<SignedAddress> {
  const { signer, networkId } = options
  if ('privateKey' in options && options.privateKey !== undefined) {
    throw new PeerlineError('invalid-argument', 'give privateKey or signer, and not both')
  }
  const address = addressOfSigner(signer)
  const unsigned = unsignedAddress(address, options)
  return { ...unsigned, signature: await askSigner(signer, signedData(unsigned, networkId)), ethereumAddress: address }
}

function unsignedAddress(signer: Uint8Array, options: Omit<SignAddressOptions, 'privateKey'>): SignedAddress {
  const { networkId, chequebook, nonce = new Uint8Array(NONCE_BYTES), format = '2.8' } = options
  const { timestamp = format === '2.8' ? Math.floor(Date.now() / 1000) : undefined } = options
  const fields = {
    serializedUnderlays: serializeUnderlays(options.underlays, { format }),
    overlay: overlayAddress(signer, networkId, nonce),
    signature: new Uint8Array(SIGNATURE_BYTES),
    nonce,
    timestamp,
    chequebook,
  }
  return parseSignedAddress(fields, { format, verify: false })
}

/**
 * The Ethereum address that a record's signature leads to, whether or not the overlay derives from it. This proves
 * nothing by itself: an altered record leads to some other address. Compare the result with one that you trust.
 */
export function signerOf(address: SignedAddress, options: { networkId: NetworkId }): Uint8Array | undefined {
  checkTypes('signerOf', options, READ_OPTIONS)
  return recoverSigner(address.signature, signedData(address, options.networkId))
}

/** Checks the fields of a signed address and, unless told not to, its signature. Throws `invalid-record`. */
export function parseSignedAddress(fields: SignedAddressFields, options: ReadSignedAddressOptions): SignedAddress {
  checkTypes('a signed address', options ?? {}, READ_OPTIONS)
  if (options?.verify !== false) networkIdBytes(options?.networkId)
  const format = checkedFormat(options.format ?? (fields?.timestamp === undefined ? '2.7' : '2.8'))
  let address: SignedAddress
  try {
    address = readFields(fields, format)
  } catch (cause) {
    throw refuseRecord(messageOf(cause), cause)
  }
  if (options.verify === false) return address
  const { networkId } = options
  const signer = signerOf(address, { networkId })
  if (!signer || !equalBytes(overlayAddress(signer, networkId, address.nonce), address.overlay)) {
    throw refuseRecord(`it is forged, altered, or for another network than ${networkId}`)
  }
  return { ...address, ethereumAddress: signer }
}

/** Whether the overlay's key signed exactly this record for this network. */
export function verifySignedAddress(address: SignedAddress, options: { networkId: NetworkId }): boolean {
  checkTypes('verifySignedAddress', options, READ_OPTIONS)
  const { networkId } = options
  try {
    const signed = parseSignedAddress(address, { networkId, format: address.format })
    const signer = signed.ethereumAddress as Uint8Array
    return underlaysEqual(signed.underlays, address.underlays) && equalBytes(signer, address.ethereumAddress ?? signer)
  } catch (error) {
    if (error instanceof PeerlineError && error.code === 'invalid-record') return false
    throw error
  }
}

/** Compares all but the Ethereum address, and the underlays in any order. Two missing addresses are equal. */
export function signedAddressesEqual(one: SignedAddress | undefined, other: SignedAddress | undefined): boolean {
  if (!one || !other) return !one && !other
  return (
    (['overlay', 'signature', 'nonce'] as const).every((field) => equalBytes(one[field], other[field])) &&
    one.timestamp === other.timestamp &&
    equalBytes(one.chequebook ?? NO_CHEQUEBOOK, other.chequebook ?? NO_CHEQUEBOOK) &&
    underlaysEqual(one.underlays, other.underlays)
  )
}

/** Whether a list has an address that is equal to `address`. */
export function containsSignedAddress(list: readonly SignedAddress[], address: SignedAddress): boolean {
  return list.some((entry) => signedAddressesEqual(entry, address))
}

/** Checks and copies the fields, so that a later change to the caller's buffers cannot alter a verified record. */
function readFields(fields: SignedAddressFields, format: BeeFormat): SignedAddress {
  const copyOf = (name: 'overlay' | 'signature' | 'nonce' | 'chequebook', length: number): Uint8Array => {
    checkLength(fields[name], length, `its ${name}`, 'invalid-record')
    return Uint8Array.from(fields[name] as Uint8Array)
  }
  assertBytes(fields?.serializedUnderlays, 'serializedUnderlays')
  const address: SignedAddress = {
    format,
    underlays: deserializeUnderlays(fields.serializedUnderlays, { format }),
    serializedUnderlays: Uint8Array.from(fields.serializedUnderlays),
    overlay: copyOf('overlay', OVERLAY_BYTES),
    signature: copyOf('signature', SIGNATURE_BYTES),
    nonce: copyOf('nonce', NONCE_BYTES),
  }
  if (address.underlays.length === 0) throw new Error('it has no underlays')
  const { timestamp } = fields
  const chequebook = fields.chequebook?.length ? copyOf('chequebook', ETHEREUM_ADDRESS_BYTES) : undefined
  if (format === '2.7') {
    if (timestamp !== undefined || chequebook) throw new Error('the 2.7 format has no timestamp or chequebook')
    return address
  }
  if (!Number.isSafeInteger(timestamp) || (timestamp as number) <= 0) throw new Error('its timestamp must be above 0')
  return { ...address, timestamp, ...(chequebook?.some(Boolean) && { chequebook }) }
}

function signedData(address: SignedAddress, networkId: NetworkId): Uint8Array {
  const { serializedUnderlays, overlay, nonce, timestamp, chequebook = NO_CHEQUEBOOK } = address
  const since28 = timestamp === undefined ? [] : [nonce, uint64(timestamp), chequebook]
  return concatBytes(utf8Bytes('bee-handshake-'), serializedUnderlays, overlay, networkIdBytes(networkId), ...since28)
}
