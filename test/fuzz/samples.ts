/** Valid inputs for several targets to start from. They are the same in every run, so that a case can be replayed. */
import { generateKeyPairFromSeed, privateKeyFromRaw } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import fc from 'fast-check'
import { anyAddress, hostAddress, peerIdText } from '../support/format-samples.ts'

const sample = (arbitrary, numRuns) => fc.sample(arbitrary, { seed: 1, numRuns })

export const secret = new Uint8Array(32).fill(7)
export const keys = [await generateKeyPairFromSeed('Ed25519', secret), privateKeyFromRaw(secret)]
export const peer = peerIdFromPrivateKey(keys[0])
export const peerIds = sample(peerIdText, 30)
export const addresses = [...sample(anyAddress, 300), ...sample(hostAddress, 300)]

/** What each of `items` gives, leaving out those for which `read` throws. */
export const readable = (items, read) =>
  items.flatMap((item) => {
    try {
      return [read(item)]
    } catch {
      return []
    }
  })

/** Bee takes a signature's `v` with or without its flag for a short key. The flag changes neither signer nor content. */
export function withoutShortKeyFlag(record) {
  const signature = record.signature.slice()
  if (signature[64] >= 31) signature[64] -= 4
  return { ...record, signature }
}
