import { createPrivateKey, X509Certificate } from 'node:crypto'
import { readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { cliWorld } from '../autotls/support/cli-world.ts'
import { problem } from '../autotls/support/scripted-ca.ts'
import { hang } from '../autotls/support/scripted-server.ts'
import { eventually, LOOPBACK } from '../support/hosts.ts'
import { scratchFolder, startCli } from '../support/process.ts'

test('obtain prints each step and orders once; status, export and renew work on what it stored', async () => {
  const { ca, cert, flags } = await cliWorld()
  const first = await cert('obtain', ...flags)
  expect(first).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Certificate +valid until/m) })
  const steps = new Set(
    first.stderr
      .trim()
      .split('\n')
      .map((line) => line.split(/ +/)[1]),
  )
  expect([...steps]).toEqual(['account', 'order', 'register', 'dns', 'validate', 'finalize', 'download'])
  const { serial, name } = JSON.parse((await cert('obtain', '--json', ...flags)).stdout)
  expect(ca.orders).toHaveLength(1)
  expect(await cert('status')).toMatchObject({ code: 0, stdout: expect.stringContaining(serial) })

  const renewed = JSON.parse((await cert('renew', '--json', ...flags)).stdout)
  expect(renewed.serial).not.toBe(serial)
  const { certPath, keyPath } = JSON.parse((await cert('export', '--json', scratchFolder())).stdout)
  const exported = new X509Certificate(readFileSync(certPath))
  expect([exported.serialNumber, exported.subjectAltName]).toEqual([renewed.serial, `DNS:${name}`])
  expect(exported.checkPrivateKey(createPrivateKey(readFileSync(keyPath)))).toBe(true)
  expect(statSync(keyPath).mode & 0o777).toBe(0o600)
  expect(await cert('export', '--domain', 'other.test', scratchFolder())).toMatchObject({ code: 1 })
})

test("obtain takes its servers from the daemon's configuration file", async () => {
  const { ca, cert, home, options } = await cliWorld()
  const { broker, domain, resolver } = options
  const table = `broker = "${broker}"\ndomain = "${domain}"\ndns-server = ["${resolver}"]\nallow-private-addresses = true`
  writeFileSync(join(home, 'config.toml'), `listen = ["${LOOPBACK}"]\n[autotls]\nca = "${ca.url}/wrong"\n${table}\n`)
  expect(await cert('obtain', '--ca', ca.directory)).toMatchObject({ code: 0 })
})

test('a process that is killed after the CA has issued loses nothing', async () => {
  const { ca, cert, flags } = await cliWorld()
  ca.fault('certificate', hang)
  const doomed = startCli(['cert', 'obtain', ...flags])
  await eventually(() => expect(ca.seen('certificate')).toHaveLength(1))
  await doomed.stop('SIGKILL')
  const { serial } = JSON.parse((await cert('obtain', '--json', ...flags)).stdout)
  expect(ca.orders.map(({ certificate }) => new X509Certificate(certificate).serialNumber)).toEqual([serial])
})

test('a rate limit ends the command, shows in status, and holds the next command back', async () => {
  const { ca, cert, flags } = await cliWorld()
  ca.fault('new-order', problem(429, 'rateLimited', 'too\u001b[2J many', { 'retry-after': '3600' }))
  const words = expect.stringContaining('rateLimited: "too\\u001b[2J many"')
  expect(await cert('obtain', ...flags)).toMatchObject({ code: 1, stdout: '', stderr: words })
  expect(await cert('status')).toMatchObject({ code: 1, stdout: words })
  expect(await cert('obtain', ...flags)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no request before'),
  })
  expect(ca.seen('new-order')).toHaveLength(1)
})

test('without a public address, obtain says so and exits', async () => {
  const { cert, servers } = await cliWorld()
  const outcome = await cert('obtain', '--listen', LOOPBACK, ...servers)
  expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining('a public TCP address') })
})

test('an empty home has nothing to show, export or renew', async () => {
  const { ca, cert, flags } = await cliWorld()
  for (const args of [['status'], ['export', scratchFolder()], ['renew', ...flags]]) {
    expect(await cert(...args)).toMatchObject({ code: 1, stderr: expect.stringContaining('has no certificate') })
  }
  expect(ca.requests).toEqual([])
})

test.each([
  [['--eab-key-id', 'id'], '--eab-key-id needs --eab-hmac-key'],
  [['--ca-root', 'missing.pem'], 'ENOENT'],
  [['--email', 'nobody'], 'email'],
])('obtain %j is a wrong call', async (args, message) => {
  const { cert, flags } = await cliWorld()
  expect(await cert('obtain', ...flags, ...args)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) })
})
