/** The daemon speaks of settings as the user wrote them, and says when one has no effect. */
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { loadSettings } from '../../src/daemon/config/load.ts'
import { inSettingNames } from '../../src/daemon/config/names.ts'
import { createAuthority } from '../support/certificates.ts'
import { scratchFolder } from '../support/process.ts'
import { embedDaemon, newHome, SOME_PEER } from './support.ts'

const authority = await createAuthority()

test.each([
  ['relay-server = true\nrelay-max-bytes = 0', 'relay-max-bytes must'],
  ['relay-server = true\nrelay-max-per-ip = 0', 'relay-max-per-ip must'],
  ['relay-server = true\nrelay-max-duration = 0', 'relay-max-duration must'],
  ['max-connections = 0', 'max-connections must'],
  ['hole-punch = true', 'hole-punch needs'],
  ['dht-network = "a b"', 'dht-network must'],
  ['[autotls]\nname = ["*.example.test"]', '[autotls] name: a wildcard'],
  ['[autotls]\nip = true\nacme-tls-port = 0', '[autotls] acme-tls-port:'],
  ['[autotls]\nip = true\ndns-server = "x"', '[autotls] dns-server:'],
  ['[[serve]]\nprotocol = "/a"\nexec = ["cat"]\npublic = true\ntimeout = 0', ' timeout must'],
])('the error for %j names the key', async (config, words) => {
  const error = await embedDaemon({}, { config }).catch((thrown) => thrown)
  expect(inSettingNames(error.message)).toContain(words)
})

test('an error names the flag or the variable, where that was given', async () => {
  const flagged = await newHome().cli(['daemon', '--listen=0', '--relay-server', '--relay-max-bytes=0'])
  expect(flagged).toMatchObject({ code: 2, stderr: expect.stringContaining('peerline: --relay-max-bytes must') })
  vi.stubEnv('PEERLINE_RELAY_MAX_BYTES', '0')
  onTestFinished(() => void vi.unstubAllEnvs())
  expect(inSettingNames('relayServer.maxBytes is "autoTls" in /a/autoTls')).toBe(
    'PEERLINE_RELAY_MAX_BYTES is "autoTls" in /a/autoTls',
  )
})

test('a reload names the keys that need a restart', async () => {
  const daemon = await embedDaemon({}, { config: 'relay-server = true' })
  daemon.configure('relay-server = true\nrelay-max-bytes = "1MB"\nclose-timeout = 1\nlog-level = "warn"')
  expect((await daemon.cli(['reload'])).stdout).toContain('needed for: relay-max-bytes, close-timeout\n')
})

test.each([
  ['[autotls]\nenabled = false\nname = ["a.test"]', '[autotls] name has no effect, since [autotls] enabled turns'],
  ['[autotls]\nenabled = false\nip = true', '[autotls] ip has no effect'],
  ['dht = false\ndht-mode = "server"', 'dht-mode has no effect'],
  ['relay-max-bytes = "none"', 'relay-max-bytes has no effect'],
])('%j gets a warning at the start, on a reload and from doctor', async (config, words) => {
  const daemon = await embedDaemon({}, { config })
  expect(daemon.log()).toMatchObject([{ level: 'warn', message: expect.stringContaining(words) }])
  expect((await daemon.json('reload')).warnings).toEqual([expect.stringContaining(words)])
  expect((await daemon.cli(['doctor'])).stdout).toContain(words)
})

test('the log and doctor say when a certificate is served nowhere', async () => {
  const [home, { cert, key }] = [scratchFolder(), await authority.issue('a.test')]
  writeFileSync(join(home, 'pair.pem'), `${cert}\n${key}`)
  const config = 'listen = "0"\ntls-cert = "pair.pem"\ntls-key = "pair.pem"'
  const daemon = await embedDaemon({}, { home, config })
  expect(daemon.stderr()).toContain('served nowhere')
  expect(await daemon.cli(['doctor'])).toMatchObject({ code: 1, stdout: expect.stringContaining('served nowhere') })
})

test("every path starts at the file's folder, or with ~ at the user's", async () => {
  const [user, { home, configure }] = [scratchFolder(), newHome()]
  vi.stubEnv('HOME', user)
  onTestFinished(() => void vi.unstubAllEnvs())
  writeFileSync(join(user, 'root.pem'), authority.root)
  writeFileSync(join(user, 'program'), '', { mode: 0o755 })
  configure(`listen = ["unix:a.sock"]
    [[expose]]\nprotocol = "/x/a"\nto = "unix:b.sock"\npublic = true
    [[forward]]\nprotocol = "/x/b"\nlisten = "unix:~/c.sock"\ntarget = "${SOME_PEER}"
    [[serve]]\nprotocol = "/x/c"\nexec = ["~/program", "~"]\npublic = true`)
  const { settings, file } = await loadSettings({ home, caRoot: ['~/root.pem'] })
  const unix = (...parts) => `/unix/${encodeURIComponent(join(...parts))}`
  expect(settings).toMatchObject({ listen: [unix(home, 'a.sock')], caRoot: [expect.stringContaining('BEGIN')] })
  expect(await file.declarations(home)).toMatchObject([
    { exec: [join(user, 'program'), '~'] },
    { to: unix(home, 'b.sock') },
    { listen: unix(user, 'c.sock') },
  ])
})
