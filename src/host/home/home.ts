import { readdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { generateKeyPair } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { PeerlineError } from '../../../core/errors.ts'
import type { AddressBook } from '../address-book.ts'
import type { MemberStore } from '../stored-members.ts'
import { keyPath, readKey, writeKey } from './key-file.ts'
import { lockHome } from './lock.ts'
import { openMemberStore } from './members-file.ts'
import { keepPeers, readPeers } from './peers-file.ts'

/** What `writeFileAtomic` leaves when its process is killed. */
const DRAFT_NAME = /\.[0-9a-f]{12}\.tmp$/

export interface Home {
  privateKey: PrivateKey
  members: MemberStore
  close(): Promise<void>
}

/** Locks a home folder, and loads or creates its key, its known peers and its members. */
export async function openHome(
  folder: string,
  givenKey: PrivateKey | undefined,
  book: AddressBook,
  onFailure: (error: PeerlineError) => void,
): Promise<Home> {
  const unlock = await lockHome(folder)
  try {
    const privateKey = await ensureKey(folder, givenKey)
    await readPeers(folder, book)
    const members = await openMemberStore(folder)
    await removeDrafts(folder)
    const peers = keepPeers(folder, book, onFailure)
    return { privateKey, members, close: () => peers.close().finally(unlock) }
  } catch (error) {
    await unlock()
    throw error
  }
}

/** The home's key, which is `given` or a new Ed25519 key if it has none yet. The caller holds the lock. */
export async function ensureKey(folder: string, given?: PrivateKey): Promise<PrivateKey> {
  const stored = await readKey(folder)
  if (stored === undefined) {
    const key = given ?? (await generateKeyPair('Ed25519'))
    await writeKey(folder, key)
    return key
  }
  if (given === undefined || given.equals(stored)) return stored
  const ids = `${peerIdFromPrivateKey(given)}, but ${keyPath(folder)} holds ${peerIdFromPrivateKey(stored)}`
  throw new PeerlineError('invalid-argument', `privateKey is that of ${ids}`)
}

/** Drafts may hold private keys. Only Peerline's own folders are searched, since a home may be any folder. */
async function removeDrafts(folder: string): Promise<void> {
  const certificates = await readdir(join(folder, 'autotls'), { recursive: true }).catch(() => [])
  const names = [...(await readdir(folder)), ...certificates.map((name) => join('autotls', name))]
  await Promise.allSettled(names.filter((name) => DRAFT_NAME.test(name)).map((name) => rm(join(folder, name))))
}
