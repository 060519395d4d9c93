import { join } from 'node:path'
import { deserializeUnderlays } from '../../../core/address/underlays.ts'
import type { PeerlineError } from '../../../core/errors.ts'
import type { AddressBook, BookEntry } from '../address-book.ts'
import { readVersioned, type StoredFormat, writeVersioned } from './versioned-file.ts'

/** The least time between two writes, so that a burst of new peers costs few. */
const WRITE_GAP_MS = 500

/** `peers` lists each peer's `id`, its `underlays` in Bee's serialization as base64, and whether the user `added` it. */
const PEERS_FORMAT: StoredFormat<[string, BookEntry][]> = {
  version: 1,
  maxBytes: 64 * 1024 * 1024,
  advice: 'Mend it, or move it away to start with no known peers.',
  parse({ peers }) {
    if (!Array.isArray(peers)) throw new Error('it has no list of peers')
    return peers.map((peer) => {
      const { id, underlays, added } = peer ?? {}
      if (typeof id !== 'string' || typeof underlays !== 'string') throw new Error('a peer lacks id or underlays')
      const bytes = Buffer.from(underlays, 'base64')
      deserializeUnderlays(bytes)
      return [id, { underlays: bytes, isAdded: added === true }]
    })
  },
}

/** Keeps an address book in the home folder. */
export class PeersFile {
  readonly #path: string
  readonly #book: AddressBook
  readonly #onFailure: (error: PeerlineError) => void
  #isDirty = false
  #hasFailed = false
  #writing: Promise<void> = Promise.resolve()
  #gapTimer: NodeJS.Timeout | undefined

  constructor(home: string, book: AddressBook, onFailure: (error: PeerlineError) => void) {
    this.#path = join(home, 'peers.json')
    this.#book = book
    this.#onFailure = onFailure
  }

  /** Fills the book, and from then on saves its changes. */
  async open(): Promise<void> {
    for (const [id, entry] of (await readVersioned(this.#path, PEERS_FORMAT)) ?? []) this.#book.restore(id, entry)
    this.#book.onChange = () => {
      this.#isDirty = true
      if (this.#gapTimer === undefined) this.#save()
    }
  }

  async close(): Promise<void> {
    this.#book.onChange = undefined
    clearTimeout(this.#gapTimer)
    await this.#write()
  }

  #save(): void {
    this.#gapTimer = this.#isDirty ? setTimeout(() => this.#save(), WRITE_GAP_MS) : undefined
    void this.#write()
  }

  /** After a failure the old file is intact, and the next change or the close writes again. */
  #write(): Promise<void> {
    this.#writing = this.#writing.then(async () => {
      if (!this.#isDirty && !this.#hasFailed) return
      this.#isDirty = this.#hasFailed = false
      const peers = this.#book.entries().map(([id, { underlays, isAdded }]) => {
        return { id, underlays: Buffer.from(underlays).toString('base64'), added: isAdded }
      })
      await writeVersioned(this.#path, PEERS_FORMAT, { peers }).catch((error) => {
        this.#hasFailed = true
        this.#onFailure(error)
      })
    })
    return this.#writing
  }
}
