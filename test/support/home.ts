import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { storedStatus } from '../../autotls/client/status.ts'
import { Store } from '../../autotls/client/store.ts'
import { readSaved } from '../../src/daemon/runtime/declared/saved-file.ts'
import { AddressBook } from '../../src/host/address-book.ts'
import { readKey } from '../../src/host/home/key-file.ts'
import { readPeers } from '../../src/host/home/peers-file.ts'
import { ensureOverlayKey, readRecords } from '../../src/host/home/signed-address-files.ts'

export const FIXTURE_HOME = fileURLToPath(new URL('../fixtures/home-v1', import.meta.url))

/** Each gives the facts in one kind of file, as lines of text. A file that is absent has none. */
const READERS = {
  async 'key.json'(home) {
    const key = await readKey(home)
    return key ? [`id ${peerIdFromPrivateKey(key)}`] : []
  },
  async 'overlay-key.json'(home) {
    if (!existsSync(join(home, 'overlay-key.json'))) return []
    return [`overlay key ${Buffer.from(await ensureOverlayKey(home)).toString('hex')}`]
  },
  async 'peers.json'(home) {
    const book = new AddressBook()
    await readPeers(home, book)
    return book.entries().map(([id, { isAdded }]) => `${isAdded ? 'added' : 'met'} ${id} at ${book.get(id)}`)
  },
  async 'signed-addresses.json'(home) {
    const records = (await readRecords(home)) ?? []
    return records.map(({ address }) => `record ${Buffer.from(address.overlay).toString('hex')}`)
  },
  'declared.json': async (home) => [...(await readSaved(home)).keys()].map((name) => `declared ${name}`),
  async autotls(home) {
    const facts = []
    for (const store of await Store.list(join(home, 'autotls'))) {
      const { name, serial } = storedStatus(store.owner, await store.readCertificate(), await store.readState())
      const account = await store.readAccount()
      if (account) facts.push(`account ${account.key}`)
      if (serial) facts.push(`certificate for ${name}`, `serial ${serial}`)
    }
    return facts
  },
}

/** What a home folder holds, read by the product's own readers and left unchanged. `only` is one file's name. */
export async function readHome(home, only?) {
  const readers = only ? [READERS[only] ?? READERS.autotls] : Object.values(READERS)
  return (await Promise.all(readers.map((read) => read(home)))).flat()
}
