import { randomBytes } from 'node:crypto'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { ping } from '@libp2p/ping'
import { expect, test } from 'vitest'
import { autoTls } from '../../../src/autotls.ts'
import { stockNode } from '../../autotls/support/nodes.ts'
import { goDial, startForge, startPebble } from './rig.ts'

const serviceOf = async (options, nodeOptions = {}) =>
  (await stockNode({ services: { autoTls: autoTls(options), ping: ping() }, ...nodeOptions })).services.autoTls

test.each(['Ed25519', 'secp256k1', 'RSA'])(
  'a stock node with a key of type %s is served by p2p-forge and Pebble',
  async (type) => {
    const pebble = await startPebble(await startForge())
    const service = await serviceOf(pebble.options, { privateKey: await generateKeyPair(type) })
    await service.renew()
    const { addresses } = await service.renew()
    expect(await goDial(addresses[0], pebble.dns, pebble.root)).toMatchObject({ code: 0 })
  },
)

test("p2p-forge's refusals come with advice", async () => {
  const pebble = await startPebble(await startForge())
  const withoutToken = await serviceOf({ ...pebble.options, brokerToken: undefined })
  await expect(withoutToken.renew()).rejects.toThrow(/step "register".*403.*Check brokerToken/)

  const anotherPeers = (await stockNode()).getMultiaddrs().map((address) => String(address).split('/p2p/')[0])
  const addresses = { listen: ['/ip4/127.0.0.1/tcp/0/ws'], announce: anotherPeers }
  const unreachable = await serviceOf(pebble.options, { addresses })
  await expect(unreachable.renew()).rejects.toThrow(/error testing addresses.*open or forward the port/)
})

test('a CA that demands external account binding gets it', async () => {
  const hmacKey = randomBytes(32).toString('base64url')
  const pebble = await startPebble(await startForge(), { 'eab-key': hmacKey })
  await expect((await serviceOf(pebble.options)).renew()).rejects.toThrow(
    /externalAccountRequired.*Set externalAccount/,
  )
  const bound = await serviceOf({ ...pebble.options, externalAccount: { keyId: 'peerline', hmacKey } })
  expect(await bound.renew()).toMatchObject({ valid: true })
})
