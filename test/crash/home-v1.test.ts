/** home-v1 was made by version 0.1.0, and is never to be changed: every later version must open it. */
import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { loadSettings } from '../../src/daemon/config/load.ts'
import { daemonOptions } from '../../src/daemon/config/options.ts'
import { Daemon } from '../../src/daemon/daemon.ts'
import { Journal } from '../../src/daemon/runtime/watch/journal.ts'
import { defineProtocol, text } from '../../src/index.ts'
import { secureAddresses } from '../autotls/support/nodes.ts'
import { scriptedBroker } from '../autotls/support/scripted-broker.ts'
import { hang } from '../autotls/support/scripted-server.ts'
import { FIXTURE_HOME, readHome } from '../support/home.ts'
import { startHost } from '../support/hosts.ts'
import { scratchFolder } from '../support/process.ts'
import { litterIn } from './lives.ts'

const EXPECTED = {
  id: '12D3KooWBw1G6YKsEYs21aKNB33bTK6un8yjWJVpedy4Hkzd7JNR',
  overlay: '24a9e507584371b7ce34616eb9f5620093fbaa14dc8406852eda3e4370ac060e',
  serial: '9AC33C8039156AA6CA',
  friend: '12D3KooWQGErueJnpGxJSZw1yQmeoc12ZMJwm3MNtKf3TTuM746E',
  friendOverlay: 'b2029fa6ae71ee9fec96d892bb553d3ebd946026e5beda21139af885132bbe9a',
  added: '12D3KooWSaKimMfRWdf1GrxE9QTdQs1CPmeVwezQnEKTdkSovLRw',
  kept: '12D3KooWBSRNxYaV8Zx4H9b76ywZKvRC4GWb4R286BKJvnuQJzjk',
}

/** The servers that the home names are gone. With a broker that never answers, the daemon gets no further than it. */
async function startOnCopy() {
  const home = scratchFolder()
  cpSync(FIXTURE_HOME, home, { recursive: true })
  const broker = await scriptedBroker()
  broker.fault('health', hang)
  const { settings, file } = await loadSettings({ home, broker: broker.url })
  const options = daemonOptions(home, settings, await file.declarations(home))
  const daemon = await Daemon.start(async () => ({ options, onApplied() {} }), new Journal())
  onTestFinished(() => daemon.stop())
  return { home, daemon }
}

test.each([
  ['while its certificate is valid', '2026-12-20T02:56:00Z', true],
  ['years after its certificate has expired', '2040-01-01T00:00:00Z', false],
])('a daemon opens the whole of a version 1 home %s', async (_name, now, valid) => {
  vi.useFakeTimers({ toFake: ['Date'], now: new Date(now), shouldAdvanceTime: true })
  onTestFinished(() => void vi.useRealTimers())
  const { home, daemon } = await startOnCopy()
  const { host, declared, urls } = daemon
  const { id, overlay, serial, friend, friendOverlay, added, kept } = EXPECTED

  expect([`${host.id}`, host.signedAddresses.overlay]).toEqual([id, overlay])
  expect(host.signedAddresses.find(friendOverlay).peerId).toBe(friend)
  expect(host.addressesOf(friend)).toHaveLength(1)
  expect(host.addressesOf(added).map(String)).toEqual([`/ip6/::1/tcp/4001/ws/p2p/${added}`])
  expect(host.autoTls.status()).toMatchObject({ serial, valid })
  expect(secureAddresses(host.addresses)).toHaveLength(valid ? 1 : 0)
  expect(declared.list('serve', 'expose', 'forward', 'keep').map(({ declaration }) => declaration)).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ kind: 'serve', protocol: '/web/1.0.0', allow: [friend], timeoutMs: 5000 }),
      expect.objectContaining({ kind: 'expose', protocol: '/x/ssh', allow: [friend] }),
      expect.objectContaining({ kind: 'forward', protocol: '/x/db', target: [friend] }),
      { kind: 'keep', target: kept },
    ]),
  )

  const cat = defineProtocol({ id: '/cat/1.0.0', codec: text() })
  expect(await (await startHost()).request(host.addresses[0], cat, 'from config.toml')).toBe('from config.toml')
  const authorization = `Bearer ${readFileSync(join(FIXTURE_HOME, 'api.token'), 'utf8').trim()}`
  expect((await fetch(new URL('/v1/status', urls.api), { headers: { authorization } })).status).toBe(200)

  await daemon.stop()
  expect(await readHome(home)).toEqual(await readHome(FIXTURE_HOME))
  expect(litterIn(home)).toEqual([])
})
