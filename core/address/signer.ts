import { equalBytes } from '../encoding/bytes.ts'
import { base16 } from '../encoding/common-bases.ts'
import { PeerlineError, toPeerlineError } from '../errors.ts'
import { BYTES, either, FUNCTION, objectWith, STRING } from '../option-kinds.ts'
import { checkLength, ETHEREUM_ADDRESS_BYTES, FIRST_V, recoverSigner, SIGNATURE_BYTES } from './overlay.ts'

/** A secp256k1 key that is kept elsewhere, as in a wallet. Each value is bytes, or hex with or without `0x`. */
export interface Signer {
  /** The key's Ethereum address. */
  readonly address: Uint8Array | string
  /** Signs `message` as an Ethereum personal message (EIP-191), and gives the 65 bytes of `r`, `s` and `v`. */
  signMessage(message: Uint8Array): Uint8Array | string | Promise<Uint8Array | string>
}

export const SIGNER = objectWith({ address: either(BYTES, STRING), signMessage: FUNCTION }, 'a signer')

function bytesOf(value: Uint8Array | string, length: number, what: string): Uint8Array {
  const isHex = typeof value === 'string' && /^(0x)?([0-9a-f]{2})*$/i.test(value)
  const bytes = isHex ? base16.decode(value.replace(/^0x/i, '')) : value
  checkLength(bytes, length, what, 'invalid-argument')
  return Uint8Array.from(bytes as Uint8Array)
}

export function addressOfSigner(signer: Signer): Uint8Array {
  if (typeof signer?.signMessage !== 'function') {
    throw new PeerlineError('invalid-argument', 'a signer needs an address and a signMessage function')
  }
  return bytesOf(signer.address, ETHEREUM_ADDRESS_BYTES, "the signer's address")
}

/** The signer's signature, checked here, since a peer would refuse a wrong one and give no reason. */
export async function askSigner(signer: Signer, message: Uint8Array): Promise<Uint8Array> {
  let answer: Uint8Array | string
  try {
    answer = await signer.signMessage(message.slice())
  } catch (error) {
    throw toPeerlineError(error, 'refused', 'the signer did not sign')
  }
  const signature = bytesOf(answer, SIGNATURE_BYTES, "the signer's signature")
  // Some wallets give the bare recovery id, which Bee refuses.
  const v = signature[SIGNATURE_BYTES - 1] as number
  if (v < 2) signature[SIGNATURE_BYTES - 1] = FIRST_V + v
  const recovered = recoverSigner(signature, message)
  if (recovered && equalBytes(recovered, addressOfSigner(signer))) return signature
  throw new PeerlineError('invalid-argument', "the signer's signature is not an EIP-191 signature by its address")
}
