/** A page's lasting identity: a record of each home's key and one of its members, in the IndexedDB database `peerline`. */

import { generateKeyPair, privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { invalidArgument } from '../../../core/checks.ts'
import { PeerlineError, toPeerlineError } from '../../../core/errors.ts'
import { printable } from '../../../core/printable.ts'
import { withTimeout } from '../../../core/signals.ts'
import type { MemberStore, StoredMembers } from '../stored-members.ts'

const DATABASE = 'peerline'
const STORE = 'keys'
const VERSION = 1
const MEMBERS_VERSION = 1
/** On a reload, the old page may hold the lock a moment longer. */
const LOCK_WAIT_MS = 2000
const STORAGE_TIMEOUT_MS = 10_000

/** `privateKey` is libp2p's protobuf. `id` is a check on it. */
interface KeyRecord {
  version: number
  id: string
  privateKey: Uint8Array
}

export interface BrowserHome {
  privateKey: PrivateKey
  members: MemberStore
  close(): Promise<void>
}

/** Locks a home against other tabs, and loads its key. A new home gets `given`, or else a new Ed25519 key. */
export async function openHome(name: string, given: PrivateKey | undefined): Promise<BrowserHome> {
  if (typeof name !== 'string' || name === '') throw invalidArgument('home', 'a name', name)
  const label = `the home "${printable(name, 80)}"`
  const close = await lock(name, label)
  try {
    const fresh = toRecord(given ?? (await generateKeyPair('Ed25519')))
    const record = await withTimeout('IndexedDB', STORAGE_TIMEOUT_MS, undefined, () => readOrAdd(name, fresh))
    const privateKey = fromRecord(record)
    if (given === undefined || given.equals(privateKey)) return { privateKey, members: await openMembers(name), close }
    throw new PeerlineError('invalid-argument', `privateKey is that of ${fresh.id}, but ${label} holds ${record.id}`)
  } catch (error) {
    await close()
    throw toPeerlineError(error, 'storage', `cannot open ${label}`)
  }
}

/** Two tabs with one peer id would take each other's calls. Only secure contexts have Web Locks. */
function lock(name: string, label: string): Promise<() => Promise<void>> {
  if (navigator.locks === undefined) return Promise.resolve(async () => {})
  return new Promise((resolve, reject) => {
    const signal = AbortSignal.timeout(LOCK_WAIT_MS)
    const hold = (): Promise<void> =>
      new Promise((release) =>
        resolve(async () => {
          release()
          await released
        }),
      )
    const released = navigator.locks.request(`${DATABASE}:${name}`, { signal }, hold).catch((cause) => {
      if (signal.aborted) reject(new PeerlineError('home-locked', `another tab or host is using ${label}`))
      else reject(toPeerlineError(cause, 'storage', `cannot lock ${label}`))
    })
  })
}

/** One transaction does both, so a stored key is never overwritten. */
async function readOrAdd(name: string, fresh: KeyRecord): Promise<KeyRecord> {
  const record = await transact<KeyRecord | undefined>((store) => {
    const stored = store.get(name)
    stored.onsuccess = () => stored.result === undefined && store.add(fresh, name)
    return stored
  })
  return record === undefined ? fresh : record
}

/** The record's key is a list, which no home's name can equal. */
async function openMembers(name: string): Promise<MemberStore> {
  const key = [name, 'members']
  const run = <Result>(work: (store: IDBObjectStore) => IDBRequest<Result>): Promise<Result> =>
    withTimeout('IndexedDB', STORAGE_TIMEOUT_MS, undefined, () => transact(work)).catch((error) => {
      throw toPeerlineError(error, 'storage', 'cannot store the members')
    })
  const stored = await run<(StoredMembers & { version: number }) | undefined>((store) => store.get(key))
  if (stored && stored.version !== MEMBERS_VERSION)
    throw new Error(`its members have version ${stored.version}, and this release reads ${MEMBERS_VERSION}`)
  return {
    initial: stored,
    write: async (content) => void (await run((store) => store.put({ version: MEMBERS_VERSION, ...content }, key))),
  }
}

/** Gives the result of the request that `work` makes, once the transaction is on disk. */
async function transact<Result>(work: (store: IDBObjectStore) => IDBRequest<Result>): Promise<Result> {
  const database = await new Promise<IDBDatabase>((resolve, reject) => {
    const request = indexedDB.open(DATABASE, 1)
    request.onupgradeneeded = () => request.result.createObjectStore(STORE)
    request.onsuccess = () => resolve(request.result)
    request.onerror = () => reject(request.error)
  })
  return new Promise<Result>((resolve, reject) => {
    const transaction = database.transaction(STORE, 'readwrite', { durability: 'strict' })
    const request = work(transaction.objectStore(STORE))
    transaction.oncomplete = () => resolve(request.result)
    transaction.onabort = () => reject(transaction.error)
  }).finally(() => database.close())
}

function toRecord(key: PrivateKey): KeyRecord {
  return { version: VERSION, id: peerIdFromPrivateKey(key).toString(), privateKey: privateKeyToProtobuf(key) }
}

function fromRecord({ version, id, privateKey }: KeyRecord): PrivateKey {
  if (version !== VERSION) throw new Error(`its key has version ${version}, and this release reads ${VERSION}`)
  const key = privateKeyFromProtobuf(privateKey)
  if (peerIdFromPrivateKey(key).toString() !== id) throw new Error('its key is not that of its id')
  return key
}
