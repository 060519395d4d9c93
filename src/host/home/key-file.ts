import { join } from 'node:path'
import { privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { PeerlineError } from '../../../core/errors.ts'
import { readVersioned, type StoredFormat, writeVersioned } from './versioned-file.ts'

/** `privateKey` is libp2p's protobuf in base64. `id` is there for people, and as a check on the key. */
const KEY_FORMAT: StoredFormat<PrivateKey> = {
  version: 1,
  maxBytes: 64 * 1024,
  advice: 'Restore it from a backup, or move it away to start with a new identity.',
  parse({ id, privateKey }) {
    if (typeof privateKey !== 'string' || typeof id !== 'string') throw new Error('it lacks id or privateKey')
    const key = privateKeyFromProtobuf(Buffer.from(privateKey, 'base64'))
    if (!peerIdFromPrivateKey(key).equals(id.trim())) throw new Error('the key is not that of its id')
    return key
  },
}

export function keyPath(home: string): string {
  return join(home, 'key.json')
}

export async function readKey(home: string): Promise<PrivateKey | undefined> {
  const key = await readVersioned(keyPath(home), KEY_FORMAT)
  if (key === undefined || (await signsForItself(key))) return key
  throw new PeerlineError('storage', `${keyPath(home)} is damaged (its key cannot sign). ${KEY_FORMAT.advice}`)
}

/** Replaces any key that is there. The caller holds the home's lock. */
export function writeKey(home: string, key: PrivateKey): Promise<void> {
  const privateKey = Buffer.from(privateKeyToProtobuf(key)).toString('base64')
  return writeVersioned(keyPath(home), KEY_FORMAT, { id: peerIdFromPrivateKey(key).toString(), privateKey })
}

/** An Ed25519 key carries its public half, so damage to the secret half does not show in the id. */
export async function signsForItself(key: PrivateKey): Promise<boolean> {
  const message = Uint8Array.of(0)
  try {
    return await key.publicKey.verify(message, await key.sign(message))
  } catch {
    return false
  }
}
