import { expect, test } from 'vitest'
import { nextEvent, servedCertificate } from '../../autotls/support/nodes.ts'
import { createPki } from '../../autotls/support/pki.ts'
import { echo, startHost, startServer } from '../../support/hosts.ts'
import { scratchFolder } from '../../support/process.ts'
import { goDial, startForge, startPebble } from './rig.ts'

const HOUR_MS = 3_600_000
const MAX_CALLS = 200_000

function certificateAt(address, root) {
  const [, , name, , port] = address.split('/')
  return servedCertificate(port, name, root)
}

test("a host gets a six-day certificate, is scheduled in Pebble's window, and orders nothing after a restart", async () => {
  const pebble = await startPebble(await startForge())
  const options = { home: scratchFolder(), autoTls: { ...pebble.options, profile: 'shortlived' } }
  const first = await startServer(options)
  const { serial, expiresAt } = await first.autoTls.renew()
  await expect.poll(() => first.autoTls.status().message, { timeout: 20_000 }).toMatch(/^next renewal/)
  const hoursUntil = (time) => (Date.parse(time) - Date.now()) / HOUR_MS
  expect(hoursUntil(expiresAt)).toBeCloseTo(160, 0)
  expect(Math.abs(hoursUntil(first.autoTls.status().nextRenewalAt) - (160 * 2) / 3)).toBeLessThan(24.1)
  await first.close()

  const { autoTls } = await startServer(options)
  await expect.poll(() => autoTls.status().state, { timeout: 20_000 }).toBe('ready')
  expect((await certificateAt(autoTls.status().addresses[0], pebble.root)).serialNumber).toBe(serial)
  expect(pebble.orders()).toBe(1)
})

test.each([
  ['short', '/ip4/127.0.0.1/tcp/0', /^\/dns4\/127-0-0-1\.k/],
  ['short', '/ip6/::1/tcp/0', /^\/dns6\/0--1\.k/],
  ['long', '/ip4/127.0.0.1/tcp/0', /^\/ip4\/127.0.0.1\/tcp\/\d+\/tls\/sni\/127-0-0-1\.k/],
])('go-libp2p dials the %s address of %s, but only with the right root', async (addressForm, listen, shape) => {
  const pebble = await startPebble(await startForge())
  const host = await startServer({ listen: [listen], autoTls: { ...pebble.options, addressForm } })
  const { addresses } = await host.autoTls.renew()
  expect(addresses).toEqual([expect.stringMatching(shape)])
  expect(await goDial(addresses[0], pebble.dns, pebble.root)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('/wss'),
  })
  const distrustful = await goDial(addresses[0], pebble.dns, (await createPki()).root)
  expect(distrustful).toMatchObject({ code: 1, stderr: expect.stringContaining('unknown authority') })
})

test('two renewals that Pebble calls for fail no request, on an open connection or on new ones', async () => {
  const pebble = await startPebble(await startForge())
  const quick = { renewalCheckMs: 500, retryMinMs: 500, retryMaxMs: 500 }
  const server = await startServer({ autoTls: { ...pebble.options, ...quick } })
  const {
    addresses: [address],
  } = await server.autoTls.renew()
  const messages = []
  server.autoTls.addEventListener('progress', ({ detail }) => messages.push(detail.message))

  const [steady, flighty] = await Promise.all([0, 1].map(() => startHost({ trustedRoots: [pebble.root] })))
  const connection = await steady.connect(address)
  let isOver = false
  async function keepCalling(client, afterCall) {
    let calls = 0
    for (; !isOver && calls < MAX_CALLS; calls++) {
      expect((await client.request(address, echo, Uint8Array.of(calls)))[0]).toBe(calls % 256)
      await afterCall?.()
    }
    return calls
  }
  async function renewTwice() {
    const certificates = [await certificateAt(address, pebble.root)]
    for (const _ of [1, 2]) {
      const renewed = nextEvent(server.autoTls, 'certificate')
      await pebble.recall(String(certificates.at(-1)))
      const { serial } = await renewed
      certificates.push(await certificateAt(address, pebble.root))
      expect(certificates.at(-1).serialNumber).toBe(serial)
    }
    return certificates.map(({ serialNumber }) => serialNumber)
  }
  const [serials, ...calls] = await Promise.all([
    renewTwice().finally(() => (isOver = true)),
    keepCalling(steady),
    keepCalling(flighty, () => flighty.disconnect(server.id)),
  ])

  console.log(`${calls[0]} calls on one connection and ${calls[1]} on new ones, during two renewals`)
  expect(Math.min(...calls)).toBeGreaterThan(2)
  expect(Math.max(...calls)).toBeLessThan(MAX_CALLS)
  expect(connection.status).toBe('open')
  expect(new Set(serials).size).toBe(3)
  expect(messages.filter((message) => message.endsWith('to replace the present certificate'))).toHaveLength(2)
  // Pebble cannot find the order of a serial number that needs a leading zero, which is one in 256.
  const unfindable = serials.slice(0, 2).filter((serial) => /^[89A-F]/.test(serial))
  expect(messages.filter((message) => message.startsWith('ordering again'))).toHaveLength(unfindable.length)
})
