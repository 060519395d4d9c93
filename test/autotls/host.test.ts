import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { createHost } from '../../src/index.ts'
import { echo, eventually, failureOf, LOOPBACK, portOf, startHost, startServer } from '../support/hosts.ts'
import { scratchFolder } from '../support/process.ts'
import { scriptedWorld, secureAddresses, servedCertificate, servedSerial } from './support/nodes.ts'
import { createPki } from './support/pki.ts'
import { hang } from './support/scripted-server.ts'

async function hostWorld() {
  const world = await scriptedWorld()
  const { folder: _, resolver, ...autoTls } = world.options
  const home = scratchFolder()
  return { ...world, home, start: (options = {}) => startServer({ home, resolver, autoTls, ...options }) }
}

test('one TCP address is enough: WSS is served on its port, and dialed with no DNS query', async () => {
  const { ca, home, start } = await hostWorld()
  const server = await start()
  const { addresses } = await server.autoTls.ready()
  expect(secureAddresses(server.addresses)).toEqual(addresses)
  expect(new Set(server.addresses.map(portOf)).size).toBe(1)

  const noDns = () => Promise.reject(new Error('no query was expected'))
  const resolver = { resolve4: noDns, resolve6: noDns, resolveTxt: noDns }
  const client = await startHost({ trustedRoots: [ca.pki.root], resolver })
  expect([...(await client.request(addresses[0], echo, Uint8Array.of(7)))]).toEqual([7])
  expect(await failureOf((await startHost({ resolver })).connect(addresses[0]))).toMatchObject({ code: 'dial-failed' })
  expect(readdirSync(join(home, 'autotls'))).toHaveLength(1)
})

test('after a restart the WSS address is there when createHost returns', async () => {
  const { ca, start } = await hostWorld()
  const first = await start()
  const { serial } = await first.autoTls.ready()
  await first.close()
  const [address] = secureAddresses((await start()).addresses)
  expect(await servedSerial(address, ca.pki.root)).toBe(serial)
})

test('a forwarded port gets a WSS address too, and a connected peer is pushed both', async () => {
  const { broker, start } = await hostWorld()
  const connected = Promise.withResolvers()
  broker.fault('health', (usual) => connected.promise.then(usual))
  const forwarded = `/ip4/127.0.0.1/tcp/${portOf((await startServer()).addresses[0])}`
  const server = await start({ announce: [forwarded] })
  const peer = await startHost()
  await peer.connect(server.addresses[0])
  connected.resolve()
  const { addresses } = await server.autoTls.ready()
  expect(addresses.map((address) => address.split('/')[4])).toEqual([
    `${portOf(server.addresses[0])}`,
    forwarded.split('/')[4],
  ])
  await eventually(() => expect(secureAddresses(peer.addressesOf(server.id)).sort()).toEqual(addresses.sort()))
})

test("an operator's certificate is served beside it on one port, before and after a renewal", async () => {
  const { ca, start } = await hostWorld()
  const own = await createPki()
  const server = await start({ listen: [LOOPBACK, `${LOOPBACK}/tls/ws`], tls: await own.pairFor('own.test') })
  for (const step of ['ready', 'renew']) {
    const { addresses, serial } = await server.autoTls[step]()
    expect(await servedSerial(addresses[0], ca.pki.root)).toBe(serial)
    expect((await servedCertificate(portOf(server.addresses[0]), 'own.test', own.root)).subjectAltName).toBe(
      'DNS:own.test',
    )
    expect(secureAddresses(server.addresses)).toHaveLength(2)
  }
})

test('close() does not wait for the order', async () => {
  const { ca, start } = await hostWorld()
  ca.fault('finalize', hang)
  const server = await start()
  const renewal = failureOf(server.autoTls.renew())
  await eventually(() => expect(ca.seen('finalize')).toHaveLength(1))
  await server.close()
  expect(await renewal).toMatchObject({ code: 'host-closed' })
})

test('it is off unless asked for, and refuses a host that does not listen', async () => {
  expect((await startServer()).autoTls).toBeUndefined()
  const { options } = await scriptedWorld()
  expect((await failureOf(createHost({ autoTls: options }))).message).toBe('autoTls needs a TCP address in listen')
  expect(await failureOf(createHost({ autoTls: 'staging' }))).toMatchObject({ code: 'invalid-argument' })
})
