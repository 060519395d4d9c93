import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { expect } from 'vitest'
import { cliWorld } from '../autotls/support/cli-world.ts'
import { readHome } from '../support/home.ts'
import { LOOPBACK, startServer } from '../support/hosts.ts'
import { projectRoot, run } from '../support/process.ts'

const signedAddresses = { networkId: 7 }
const isSerial = (fact) => fact.startsWith('serial')
const newAddress = async () => `/ip4/127.0.0.1/tcp/1/p2p/${peerIdFromPrivateKey(await generateKeyPair('Ed25519'))}`

/** Drafts of files, and files that were moved aside as damaged. */
export const litterIn = (home) => readdirSync(home, { recursive: true }).filter((path) => /\.(tmp$|damaged)/.test(path))

/**
 * `live` runs one life of writer.js, and checks that the home then opens and holds all that it held
 * before and all that the writer vouched for. `enter` is a command that the writer runs under, and `seenAt` the
 * home's path from here.
 */
export async function livesWorld() {
  const { ca, options: servers } = await cliWorld()
  const autoTls = { ...servers, pollIntervalMs: 10, retryMinMs: 10, retryMaxMs: 10 }
  async function live(home, { enter = [], seenAt = home, ...kill } = {}) {
    const before = await readHome(seenAt)
    const friend = await startServer({ signedAddresses })
    const strangers = await Promise.all(Array.from({ length: 20 }, newAddress))
    const options = { home, listen: [LOOPBACK], signedAddresses, autoTls }
    const task = JSON.stringify({ options, friend: friend.addresses[0], strangers, ...kill })
    const [command, ...args] = [...enter, process.execPath, join(projectRoot, 'test/crash/writer.js'), task]
    const { code, signal, stdout, stderr } = await run(command, args)
    await friend.close()
    expect({ stderr, end: signal ?? code }).toEqual({ stderr: '', end: expect.toBeOneOf([0, 'SIGKILL']) })

    const lines = stdout.split('\n').flatMap((line) => (line ? JSON.parse(line) : []))
    const all = (key) => lines.flatMap((line) => line[key] ?? [])
    const after = await readHome(seenAt)
    // A renewal replaces the serial, and the fact `certificate for …` stays.
    const owed = [...before.filter((fact) => !isSerial(fact)), ...all('stored')]
    expect(after, JSON.stringify(kill)).toEqual(expect.arrayContaining(owed))
    expect(litterIn(seenAt).filter((path) => path.includes('damaged'))).toEqual([])
    return { isKilled: signal !== null, failures: all('failure'), operations: all('operations')[0], facts: after }
  }
  return { live, ca }
}

/** Kills a writer at each of the points that `choose` picks among its file operations, in new homes and in a used one. */
export async function survivesKills(newHome, choose) {
  const { live } = await livesWorld()
  const used = newHome()
  const { operations } = await live(used)
  let kills = 0
  for (const { isNew, ...kill } of choose(operations)) {
    const home = isNew ? newHome() : used
    if ((await live(home, kill)).isKilled) kills++
    if (isNew) expect((await live(home)).failures).toEqual([])
  }
  expect((await live(used)).failures).toEqual([])
  expect(litterIn(used)).toEqual([])
  return kills
}
