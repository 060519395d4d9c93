import { CID } from 'multiformats/cid'
import { create as createDigest } from 'multiformats/hashes/digest'
import { notValid } from './base.ts'
import { assertBytes } from './bytes.ts'
import { base58 } from './common-bases.ts'
import { multibase } from './multibase.ts'
import { decodeFrame, SHA2_256_CODE } from './multihash-frame.ts'
import { readVarint } from './varint.ts'

export const DAG_PB_CODE = 0x70

export const isV0Text = (text: string): boolean => text.length === 46 && text.startsWith('Qm')

/** Reads a CID as go-cid does: in any multibase, with minimal varints and nothing after it. */
export function parseCid(input: string | Uint8Array | CID): CID {
  if (typeof input === 'string') return parseCid(isV0Text(input) ? base58.decode(input) : multibase.decode(input).bytes)
  const bytes = CID.asCID(input)?.bytes ?? input
  assertBytes(bytes, 'a CID that is not a string')
  if (bytes[0] === SHA2_256_CODE && bytes[1] === 32) return createCid(0, DAG_PB_CODE, bytes)
  const version = readVarint(bytes, 0)
  if (version.value !== 1) throw notValid('CID', `its version is ${version.value}, not 1`)
  const codec = readVarint(bytes, version.end)
  return createCid(1, codec.value, bytes.subarray(codec.end))
}

export function createCid(version: 0 | 1, codec: number, multihash: Uint8Array): CID {
  const { code, digest } = decodeFrame(multihash)
  if (version === 0 && (codec !== DAG_PB_CODE || code !== SHA2_256_CODE || digest.length !== 32)) {
    throw notValid('CIDv0', 'it holds only dag-pb content with a whole sha2-256 digest')
  }
  return CID.create(version, codec, createDigest(code, digest))
}
