import { expect, test } from 'vitest'
import { cliWorld } from '../autotls/support/cli-world.ts'
import { secureAddresses, servedSerial } from '../autotls/support/nodes.ts'
import { hang } from '../autotls/support/scripted-server.ts'
import { eventually, LOOPBACK } from '../support/hosts.ts'
import { startCli } from '../support/process.ts'

async function startDaemon(args) {
  const daemon = startCli(['daemon', '--json', ...args])
  return { ...daemon, ...JSON.parse(await daemon.nextLine()) }
}

test('a daemon gets a certificate, renews it when told, and has it from its first line after a restart', async () => {
  const { ca, cert, flags } = await cliWorld()
  const daemon = await startDaemon(['--autotls', ...flags])
  await eventually(() =>
    expect(daemon.stderr()).toMatch(/accepts the CA's terms[\s\S]*asking the broker[\s\S]*next renewal/),
  )
  const status = JSON.parse((await cert('status', '--json')).stdout)
  expect(status).toMatchObject({ state: 'ready', valid: true })
  expect(JSON.parse((await cert('obtain', '--json', ...flags)).stdout).serial).toBe(status.serial)

  const { serial } = JSON.parse((await cert('renew', '--json', ...flags)).stdout)
  expect(serial).not.toBe(status.serial)
  expect(await servedSerial(status.addresses[0], ca.pki.root)).toBe(serial)
  expect(await cert('renew', ...flags, '--domain', 'other.test')).toMatchObject({ code: 2 })
  expect(await daemon.stop('SIGTERM')).toMatchObject({ code: 0 })

  const { addresses } = await startDaemon(['--autotls', ...flags])
  expect(await servedSerial(secureAddresses(addresses)[0], ca.pki.root)).toBe(serial)
  expect(ca.orders).toHaveLength(2)
})

test('status tells which step a daemon is at, and SIGTERM does not wait for it', async () => {
  const { ca, cert, flags } = await cliWorld()
  ca.fault('finalize', hang)
  const daemon = await startDaemon(['--autotls', ...flags])
  await eventually(() => expect(ca.seen('finalize')).toHaveLength(1))
  const stdout = expect.stringMatching(/State +ordering: asking the CA for the certificate/)
  expect(await cert('status')).toMatchObject({ code: 1, stdout })
  expect(await daemon.stop('SIGTERM')).toMatchObject({ code: 0, stderr: expect.not.stringContaining('failed') })
})

test('beside a daemon without AutoTLS, status reads the store and renew says what is wrong', async () => {
  const { cert, flags, home } = await cliWorld()
  await cert('obtain', ...flags)
  await startDaemon(['--home', home, '--listen', LOOPBACK])
  expect(JSON.parse((await cert('status', '--json')).stdout)).toMatchObject({ state: 'stopped', valid: true })
  expect(await cert('renew', ...flags)).toMatchObject({ code: 2, stderr: expect.stringContaining('AutoTLS is off') })
})
