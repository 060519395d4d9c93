import { join } from 'node:path'
import { ethereumAddress, generateOverlayKey } from '../../../core/address/overlay.ts'
import { signedAddressFromJson, signedAddressToJson } from '../../../core/address/signed-address-text.ts'
import { base16 } from '../../../core/encoding/common-bases.ts'
import type { PeerlineError } from '../../../core/errors.ts'
import type { StoredRecord } from '../../../protocols/address-exchange/record-set.ts'
import { readVersioned, type StoredFormat, writeVersioned } from './versioned-file.ts'

/** Records come in bursts, and the whole file is written each time. */
const SAVE_DELAY_MS = 1000

/** Both fields are hex. `ethereumAddress` is there for people, and as a check on the key. */
const KEY_FORMAT: StoredFormat<Uint8Array> = {
  version: 1,
  maxBytes: 64 * 1024,
  advice: 'Restore it from a backup, or move it away to start with a new overlay.',
  parse({ privateKey, ethereumAddress: expected }) {
    if (typeof privateKey !== 'string' || !/^[0-9a-f]{64}$/i.test(privateKey)) throw new Error('it lacks a privateKey')
    const key = base16.decode(privateKey)
    if (base16.encode(ethereumAddress(key)) !== expected) throw new Error('the key is not that of its ethereumAddress')
    return key
  },
}

/** Each of `records` has an `address` in Bee 2.8's JSON, and whether this host `dialed` the peer. */
const RECORDS_FORMAT: StoredFormat<StoredRecord[]> = {
  version: 1,
  maxBytes: 256 * 1024 * 1024,
  advice: 'Mend it, or move it away to start with no signed addresses.',
  parse({ records }) {
    if (!Array.isArray(records)) throw new Error('it has no list of records')
    return records.map((record) => ({
      address: signedAddressFromJson(record?.address, { verify: false }),
      wasDialed: record.dialed === true,
    }))
  },
}

/** The home's overlay key, which is made if it has none. The caller holds the home's lock. */
export async function ensureOverlayKey(home: string): Promise<Uint8Array> {
  const path = join(home, 'overlay-key.json')
  const stored = await readVersioned(path, KEY_FORMAT)
  if (stored) return stored
  const key = generateOverlayKey()
  await writeVersioned(path, KEY_FORMAT, {
    ethereumAddress: base16.encode(ethereumAddress(key)),
    privateKey: base16.encode(key),
  })
  return key
}

/** Keeps peers' signed addresses in the home folder. */
export class RecordsFile {
  readonly #path: string
  readonly #snapshot: () => StoredRecord[]
  readonly #onFailure: (error: PeerlineError) => void
  #isSaved = true
  #isClosed = false
  #timer: NodeJS.Timeout | undefined
  #lastWrite = Promise.resolve()

  constructor(home: string, snapshot: () => StoredRecord[], onFailure: (error: PeerlineError) => void) {
    this.#path = join(home, 'signed-addresses.json')
    this.#snapshot = snapshot
    this.#onFailure = onFailure
  }

  read(): Promise<StoredRecord[] | undefined> {
    return readVersioned(this.#path, RECORDS_FORMAT)
  }

  saveSoon(): void {
    if (this.#isClosed) return
    this.#isSaved = false
    this.#timer ??= setTimeout(() => this.#save(), SAVE_DELAY_MS)
  }

  /** Writes what is not yet saved. Nothing is written afterwards, when the home's lock may be gone. */
  close(): Promise<void> {
    this.#isClosed = true
    return this.#save()
  }

  #save(): Promise<void> {
    clearTimeout(this.#timer)
    this.#timer = undefined
    this.#lastWrite = this.#lastWrite.then(() => this.#writeIfChanged())
    return this.#lastWrite
  }

  async #writeIfChanged(): Promise<void> {
    if (this.#isSaved) return
    this.#isSaved = true
    const records = this.#snapshot().map(({ address, wasDialed }) => ({
      address: signedAddressToJson(address),
      dialed: wasDialed,
    }))
    try {
      await writeVersioned(this.#path, RECORDS_FORMAT, { records })
    } catch (error) {
      this.#isSaved = false
      this.#onFailure(error as PeerlineError)
    }
  }
}
