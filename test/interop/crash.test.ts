import { X509Certificate } from 'node:crypto'
import { statfsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { litterIn, livesWorld, survivesKills } from '../crash/lives.ts'
import { seed } from '../support/format-samples.ts'
import { scratchFolder, start } from '../support/process.ts'
import { createRandom } from '../support/random.js'

const LONG = { timeout: 900_000 }

test('nothing stored is lost to SIGKILL at points all through the writes', LONG, async () => {
  const random = createRandom('kills', seed)
  const spread = (count, operations, isNew) =>
    Array.from({ length: count }, (_, index) => {
      const killAt = 1 + Math.floor((index * operations + random.below(operations)) / count)
      return { isNew, killAt, isInMidst: random.chance(0.5) }
    })
  const kills = await survivesKills(scratchFolder, (operations) => [
    ...spread(10, operations, true),
    ...spread(40, operations, false),
  ])
  expect(kills).toBeGreaterThan(30)
})

/** A tmpfs of 1 MiB in a mount namespace of its own, which ends with the test. It needs no privileges. */
async function smallDisk() {
  const folder = scratchFolder()
  const script = 'mount -t tmpfs -o size=1m tmpfs "$0" && echo mounted && exec cat'
  const holder = start('unshare', ['--map-root-user', '--mount', 'sh', '-c', script, folder])
  await holder.nextLine()
  const { pid } = holder.child
  const root = `/proc/${pid}/root${folder}`
  const enter = ['nsenter', `--target=${pid}`, '--user', '--mount', '--preserve-credentials']
  return {
    homeNamed: (name) => [join(folder, name), { enter, seenAt: join(root, name) }],
    /** Fills the disk but for that many blocks, or with `Infinity` frees it. */
    leaveBlocks(count) {
      writeFileSync(join(root, 'filler'), '')
      const { bavail, bsize } = statfsSync(root)
      writeFileSync(join(root, 'filler'), Buffer.alloc(Math.max(0, bavail - count) * bsize))
    },
  }
}

test.each(['new', 'used'])('a full disk is reported, and costs a %s home nothing', LONG, async (age) => {
  const [{ live }, disk] = [await livesWorld(), await smallDisk()]
  const failures = []
  if (age === 'used') await live(...disk.homeNamed('home'))
  // Each further block lets the writer get one file further, until it needs no more.
  for (let blocks = 0, isEnough = false; !isEnough; blocks++) {
    expect(blocks).toBeLessThan(20)
    const [home, access] = disk.homeNamed(age === 'used' ? 'home' : `home-${blocks}`)
    disk.leaveBlocks(blocks)
    const cramped = await live(home, access)
    for (const failure of cramped.failures) expect(failure).toMatch(/^(storage|autotls): .*cannot write .*ENOSPC/)
    expect(litterIn(access.seenAt)).toEqual([])
    failures.push(...cramped.failures)
    isEnough = cramped.failures.length === 0
    disk.leaveBlocks(Number.POSITIVE_INFINITY)
    expect((await live(home, access)).failures).toEqual([])
  }
  const refused = new Set(failures.map((failure) => /([\w-]+)\.json/.exec(failure)[1]))
  const firstWritten = age === 'new' ? ['key', 'overlay-key', 'account'] : []
  expect([...refused]).toEqual(expect.arrayContaining([...firstWritten, 'peers', 'signed-addresses', 'state']))
})

test('a disk that fills as a certificate arrives keeps the old one, and the next start fetches the new', async () => {
  const [{ live, ca }, disk] = [await livesWorld(), await smallDisk()]
  const home = disk.homeNamed('home')
  const serialIn = ({ facts }) => facts.find((fact) => fact.startsWith('serial'))
  const old = serialIn(await live(...home))
  ca.fault('certificate', (usual) => {
    disk.leaveBlocks(0)
    return usual()
  })
  const cramped = await live(...home)
  expect(cramped.failures).toContainEqual(expect.stringMatching(/certificate\.json: ENOSPC/))
  expect(serialIn(cramped)).toBe(old)

  disk.leaveBlocks(Number.POSITIVE_INFINITY)
  expect(serialIn(await live(...home))).toBe(`serial ${new X509Certificate(ca.orders[1].certificate).serialNumber}`)
})
