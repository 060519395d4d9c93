import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { ensureKey } from '../../host/home/home.ts'
import { readKey } from '../../host/home/key-file.ts'
import { lockHome } from '../../host/home/lock.ts'

/** The id of the home's key, which is made if there is none. */
export async function homeId(home: string): Promise<string> {
  return peerIdFromPrivateKey((await readKey(home)) ?? (await whileLocked(home, () => ensureKey(home)))).toString()
}

async function whileLocked<Result>(home: string, work: () => Promise<Result>): Promise<Result> {
  const unlock = await lockHome(home)
  return work().finally(unlock)
}
