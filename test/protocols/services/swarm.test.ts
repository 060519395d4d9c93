/** What a true Bee node never does. test/interop/swarm has the true one. */
import { expect, test } from 'vitest'
import { signMessage } from '../../../core/address/overlay.ts'
import { StreamReader } from '../../../protocols/connection/streams/stream-reader.ts'
import { encodeFields } from '../../../protocols/services/protobuf-fields.ts'
import { HANDSHAKE_ID } from '../../../protocols/services/swarm/handshake.ts'
import { HIVE_ID } from '../../../protocols/services/swarm/hive.ts'
import { encodeAck, encodeAddress, encodeSyn } from '../../../protocols/services/swarm/messages.ts'
import { pingpong } from '../../../protocols/services/swarm/pingpong.ts'
import { callWithHeaders, MessageStream } from '../../../protocols/services/swarm/streams.ts'
import { ethereumAddress, generateOverlayKey, serializeUnderlays, signAddress } from '../../../src/address.ts'
import { hex } from '../../support/format-samples.ts'
import { eventually, failureOf, startHost, startServer } from '../../support/hosts.ts'
import { scratchFolder } from '../../support/process.ts'

const networkId = 7
const OTHER = '12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA'
const now = () => Math.floor(Date.now() / 1000)
const never = new AbortController().signal
const startLight = (swarm, options) => startHost({ swarm: { networkId, ...swarm }, ...options })
const recordOf = (underlays, changes) =>
  signAddress({ privateKey: generateOverlayKey(), networkId, underlays, ...changes })

/** A host that answers the handshake as `script` says at that moment. */
async function startScripted(script = {}) {
  const host = await startServer()
  const privateKey = generateOverlayKey()
  const node = { host, script, handshakes: 0 }
  const answer = async (stream, { remotePeer }) => {
    const messages = new MessageStream(stream, new StreamReader(stream))
    await messages.receive('Syn')
    node.handshakes++
    if (script.isSilent) return
    const address = { ...recordOf(host.addresses, { privateKey, ...script.signed }), ...script.altered }
    const ack = encodeAck({ address, networkId: BigInt(networkId), isFullNode: true, greeting: '', ...script.ack })
    const syn = encodeSyn(script.observed ?? serializeUnderlays([`/p2p/${remotePeer}`]))
    await messages.send(
      script.synAck ??
        encodeFields([
          [1, syn],
          [2, ack],
        ]),
    )
    await messages.receive('Ack')
    if (script.resets) throw new Error('refused')
    if (script.goesOn) await messages.send(syn)
    await stream.close()
  }
  await host.libp2p.handle(HANDSHAKE_ID, answer)
  node.tell = async (light, records) =>
    callWithHeaders(await host.connect(light.id), HIVE_ID, never, async (messages) => {
      await messages.send(encodeFields(records.map((record) => [1, encodeAddress(record)])))
      await messages.finish()
    })
  return node
}

test.each([
  [{ synAck: encodeFields([[2, new Uint8Array()]]) }, 'undecodable', /it has no Syn/],
  [
    {
      synAck: encodeFields([
        [1, ''],
        [2, ''],
      ]),
    },
    'undecodable',
    /it has no address record/,
  ],
  [{ synAck: new Uint8Array(128 * 1024 + 1) }, 'too-large', /Bee's limit/],
  [{ observed: Uint8Array.of(0xff) }, 'invalid-address', /invalid multiaddr/],
  [{ observed: serializeUnderlays([`/p2p/${OTHER}`]) }, 'undecodable', /without its peer id/],
  [{ altered: { nonce: new Uint8Array(31) } }, 'invalid-record', /nonce must have 32 bytes/],
  [{ altered: { timestamp: 0 } }, 'invalid-record', /timestamp must be above 0/],
  [{ altered: { serializedUnderlays: Uint8Array.of(0x99) } }, 'invalid-record', /no underlays/],
  [{ altered: { chequebook: new Uint8Array(20).fill(1) } }, 'invalid-record', /forged/],
  [{ signed: { timestamp: now() + 3600 } }, 'invalid-record', /over a minute ahead/],
  [{ signed: { underlays: [`/ip4/127.0.0.1/tcp/1/p2p/${OTHER}`] } }, 'invalid-record', /presents it/],
  [{ ack: { isFullNode: false } }, 'refused', /is a light node/],
  [{ resets: true }, 'refused', /broke off the handshake/],
  [{ goesOn: true }, 'undecodable', /sent more/],
  [{ isSilent: true }, 'timeout', /handshake took over/],
])('a handshake is refused (%#)', async (script, code, message) => {
  const [node, light] = await Promise.all([startScripted(script), startLight(script.isSilent && { timeoutMs: 50 })])
  expect(await failureOf(light.swarm.join(node.host.addresses))).toMatchObject({
    code,
    message: expect.stringMatching(message),
  })
  expect([light.swarm.peers, light.swarm.records, light.isConnected(node.host.id)]).toEqual([[], [], false])
})

test('joins share one handshake, and a later one may not go back in time or to another overlay', async () => {
  const [node, light] = await Promise.all([startScripted(), startLight()])
  const events = []
  for (const name of ['join', 'leave']) light.swarm.on(name, () => events.push(name))
  const [first, second] = await Promise.all([1, 2].map(() => light.swarm.join(node.host.addresses)))
  expect([second, await light.swarm.join(first.overlay), node.handshakes]).toEqual([first, first, 1])
  await light.disconnect(first.overlay)
  await eventually(() => expect(events).toEqual(['join', 'leave']))
  expect(light.swarm.isJoined(node.host.id)).toBe(false)

  node.script.signed = { timestamp: now() - 100 }
  await expect(light.swarm.join(first.overlay)).rejects.toThrow(/older than the one already held/)
  node.script.signed = { privateKey: generateOverlayKey() }
  expect(await failureOf(light.swarm.join(first.overlay))).toMatchObject({ code: 'wrong-peer' })
})

test('accept can refuse a node, and a peer that is not Bee keeps its connection', async () => {
  const [node, other, light] = await Promise.all([
    startScripted(),
    startServer(),
    startLight({ accept: async () => false }),
  ])
  await expect(light.swarm.join(node.host.addresses)).rejects.toThrow(/swarm.accept refuses/)
  await expect(light.swarm.join(other.addresses)).rejects.toThrow(/is not a Bee node/)
  expect(light.isConnected(other.id)).toBe(true)
  await expect(light.swarm.join('ab'.repeat(32))).rejects.toThrow(/no joined node has told/)
})

test('accept may be a method of a class', async () => {
  class Options {
    networkId = networkId
    #isOpen = false
    open() {
      this.#isOpen = true
    }
    accept() {
      return this.#isOpen
    }
  }
  const swarm = new Options()
  const [node, light] = await Promise.all([startScripted(), startHost({ swarm })])
  await expect(light.swarm.join(node.host.addresses)).rejects.toThrow(/swarm.accept refuses/)
  swarm.open()
  await eventually(() => light.swarm.join(node.host.addresses))
})

test('only a joined peer is served', async () => {
  const [node, light] = await Promise.all([startScripted(), startLight()])
  await light.connect(node.host.addresses)
  await eventually(() => expect(node.host.isConnected(light.id)).toBe(true))
  const ping = async () => pingpong(await node.host.connect(light.id), never)
  await failureOf(ping())
  await light.swarm.join(node.host.id)
  expect(await ping()).toBeGreaterThan(0)
})

test('gossip is verified, ranked and bounded, and leaves known addresses alone', async () => {
  const [node, light] = await Promise.all([startScripted(), startLight({ maxRecords: 2 })])
  const joined = await light.swarm.join(node.host.addresses)
  const heard = []
  light.swarm.on('record', ({ record }) => heard.push(record.overlay))
  light.swarm.on('record:refused', ({ error }) => heard.push(error.message))
  const at = (stack, id = OTHER) => `/ip4/127.0.0.1/tcp/1${stack}/p2p/${id}`
  const privateKey = generateOverlayKey()
  const good = recordOf([at('/tls/ws'), at('/ws'), at('')], { privateKey, timestamp: now() - 1000 })
  const impostor = recordOf([at('', node.host.id)])
  await node.tell(light, [
    good,
    good,
    recordOf([at('')], { privateKey, timestamp: now() - 900 }),
    { ...good, timestamp: now() },
    recordOf([at('')], { timestamp: now() + 3600 }),
    recordOf([at(''), at('', node.host.id)]),
    impostor,
  ])
  await eventually(() => expect(heard).toHaveLength(5))
  const refusals = [/forged/, /ahead/, /same peer id/].map((reason) => expect.stringMatching(reason))
  expect(heard).toEqual([hex(good.overlay), ...refusals, hex(impostor.overlay)])
  expect(light.addressesOf(hex(good.overlay)).map(String)).toEqual([at(''), at('/ws'), at('/tls/ws')])
  expect(light.addressesOf(node.host.id).map(String)).toEqual(node.host.addresses.map(String))
  expect([light.swarm.records.length, light.swarm.find(joined.overlay)?.peerId]).toEqual([2, `${node.host.id}`])

  await node.tell(light, Array(130).fill({ ...good, nonce: new Uint8Array() }))
  await eventually(() => expect(heard[5]).toMatch(/^9 records are over/))
})

test("the overlay comes from the home's key or a signer, which is asked once for the same addresses", async () => {
  const home = scratchFolder()
  const first = await startLight({}, { home })
  await first.close()
  expect((await startLight({}, { home })).swarm.overlay).toBe(first.swarm.overlay)

  const key = generateOverlayKey()
  const signed = []
  const signer = {
    address: ethereumAddress(key),
    signMessage: async (data) => signMessage(key, signed[signed.push(data) - 1]),
  }
  const [light, ...nodes] = await Promise.all([startLight({ signer }), startScripted(), startScripted()])
  for (const { host } of nodes) await light.swarm.join(host.addresses)
  expect([light.swarm.overlay, signed.length]).toEqual([hex(recordOf(['/tcp/1'], { privateKey: key }).overlay), 1])
})

test.each([
  { networkId: -1 },
  { greeting: 'é'.repeat(71) },
  { privateKey: 'ab' },
  { signer: {} },
  { nonce: 1 },
  { maxRecords: 0 },
])('refuses the option %j', async (swarm) =>
  expect(await failureOf(startLight(swarm))).toMatchObject({ code: 'invalid-argument' }),
)
