import { afterEach, expect, test, vi } from 'vitest'
import * as address from '../../src/address.ts'
import { autoTls, createBroker } from '../../src/autotls.ts'
import { createHost as createPage } from '../../src/browser.ts'
import { createMultihash, customBase, multihash } from '../../src/encoding.ts'
import { HOST_OPTIONS } from '../../src/host/node-options.ts'
import * as peerline from '../../src/index.ts'
import { createLightNode, swarmFraming } from '../../src/swarm.ts'
import { echo, failureOf, LOOPBACK, startHost, startServer } from '../support/hosts.ts'

const { createHost, defineProtocol, defineService, defineStreamingProtocol, manet, text } = peerline
const NOWHERE = '/ip4/127.0.0.1/tcp/1'
const NO_OPTIONS = [[], ['a'], () => {}, 'a', 1, null, Promise.resolve({}), new Map(), new AbortController().signal]
const BYTE = Uint8Array.of(1)
const service = defineService({ echo })
const lines = defineStreamingProtocol({ id: '/test/lines/1', codec: text() })

afterEach(() => void vi.restoreAllMocks())

async function refusalOf(call) {
  const { code, message } = await failureOf((async () => call())())
  expect(code).toBe('invalid-argument')
  return message
}

test('every function refuses what is no object in the place of its options', async () => {
  const host = await startHost({ dht: true, signedAddresses: { networkId: 1 }, swarm: { networkId: 1 } })
  const registration = await host.handle(lines, function* () {})
  const calls = [
    ...[createHost, createPage, peerline.requestResponse, autoTls, createBroker, createLightNode, swarmFraming],
    ...[defineProtocol, defineStreamingProtocol, peerline.defineUploadProtocol, peerline.defineDuplexProtocol],
    ...[peerline.json, peerline.cbor, peerline.serde.bytes, createMultihash, customBase, address.signAddress],
    ...[host.setAccess, registration.setLimits, (options) => registration.setPeerLimits(host.id, options)],
    (options) => createLightNode({ networkId: 1 }, options),
    (options) => host.handle(echo, () => BYTE, options),
    (options) => host.serve(service, { echo: () => BYTE }, options),
    (options) => host.request(NOWHERE, echo, BYTE, options),
    (options) => host.stream(NOWHERE, lines, '', options).next(),
    (options) => host.client(service, NOWHERE, options),
    (options) => host.client(service, NOWHERE, { retries: 1 }).echo(BYTE, options),
    ...['connect', 'ping', 'advertise', 'findPeers'].map((name) => (options) => host[name](NOWHERE, options)),
    ...['join', 'ping'].map((name) => (options) => host.swarm[name](NOWHERE, options)),
    (options) => host.signedAddresses.exchange(NOWHERE, options),
    ...['dial', 'dialUdp', 'resolveMultiaddr', 'resolveDnsaddr'].map(
      (name) => (options) => manet[name](NOWHERE, options),
    ),
    (options) => manet.listen(LOOPBACK, () => {}, options),
    ...[
      address.serializeUnderlays,
      address.sortUnderlays,
      address.truncateUnderlays,
      address.selectBestAdvertisedAddress,
    ].map((call) => (options) => call([], options)),
    (options) => address.checkTimestamp(1, options),
    (options) => multihash.sum('sha2-256', BYTE, options),
  ]
  for (const call of calls) for (const options of NO_OPTIONS) await refusalOf(() => call(options))
})

test.each(Object.keys(HOST_OPTIONS))('createHost names %s if it has the wrong type', async (name) => {
  for (const value of [null, () => {}, Promise.resolve(), [null], Symbol('a')])
    expect(await refusalOf(() => createHost({ [name]: value }))).toMatch(new RegExp(`^${name}(\\[0\\])? must be`))
})

test.each([
  ['dht.mode', () => createHost({ dht: { mode: 1 } })],
  ['proxy.noProxy[1]', () => createHost({ proxy: { url: 'http://127.0.0.1:1', noProxy: ['a', 1] } })],
  ['keep[0][0]', () => createPage({ keep: [[1]] })],
  ['swarm.signer.signMessage', () => createHost({ swarm: { networkId: 1, signer: { signMessage: 'a' } } })],
  ['services.mine', () => createHost({ services: { mine: {} } })],
  ['resolver.resolveTxt', () => autoTls({ resolver: { resolveTxt: [] } })],
  ['idempotent', () => defineProtocol({ ...echo, idempotent: 'true' })],
  ['fallbackIds', () => defineProtocol({ ...echo, fallbackIds: '/a/1' })],
  ['framing.preamble', () => defineProtocol({ ...echo, framing: { ...swarmFraming(), preamble: true } })],
  ['signal', async () => (await startHost()).request(NOWHERE, echo, BYTE, { signal: new AbortController() })],
  ['a listener', async () => (await startHost()).on('connection:open', {})],
])('%s is named', async (name, call) => {
  expect(await refusalOf(call)).toContain(`${name} must be`)
})

test('a value in the wrong place is not quoted, since it may be a key', async () => {
  for (const options of ['hunter2', { tls: 'hunter2' }, { swarm: { networkId: 1, privateKey: 'hunter2' } }])
    expect(await refusalOf(() => createHost(options))).not.toContain('hunter2')
})

test('whatever the types allow is taken, and harmless extras are only warned of', async () => {
  const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  class Empty {}
  const extras = { author: 'a', accessLog: true, readOnly: true, trustProxy: true, database: { password: 'a' } }
  const [server, client] = [await startServer(extras), await startHost(new Empty())]
  expect(warning).toHaveBeenCalledTimes(5)
  const request = new Request('http://127.0.0.1/')
  for (const options of [Object.create(null), request, { signal: undefined }, { authToken: 'a', peer: client.id }])
    expect(await client.request(server.addresses, echo, BYTE, options)).toEqual(BYTE)
})

test('objects that were made for more than one use are taken', async () => {
  vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const host = await startHost({ connectionGater: { blocked: new Set(), denyDialPeer: undefined } })
  const options = { pipeline: true, keep: [host.id], announceOnly: ['127.0.0.0/8'] }
  await expect(host.setAccess({ ...options, allow: [host.id] })).resolves.toBeUndefined()
  expect(peerline.requestResponse(options)).toBeTypeOf('function')
})

test("a misspelt hook in a gater's class is warned of", async () => {
  const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  class Gater {
    denyDialPeer() {}
    denyInboundConection() {}
  }
  await startHost({ connectionGater: new Gater() })
  expect(warning.mock.calls.map(([message]) => message)).toEqual([expect.stringContaining('"denyInboundConnection"?')])
})

test.each([
  ['swarm.acept', () => startHost({ swarm: { networkId: 1, acept: () => false } })],
  ['allow', () => manet.listen(LOOPBACK, () => {}, { allow: ['192.0.2.0/24'] }).then((server) => server.close())],
])('the guard %s, which would not be applied, is refused', async (name, call) => {
  expect(await refusalOf(call)).toContain(`has no option "${name}"`)
})

test('setAccess warns when it lets in every IP, or drops deny by leaving it out', async () => {
  const host = await startHost({ allow: ['192.0.2.0/24'], deny: ['192.0.2.1'] })
  const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const allow = ['0.0.0.0/0']
  for (const lists of [{ allow, deny: ['192.0.2.1'] }, { allow }, { allow }]) await host.setAccess(lists)
  expect(warning.mock.calls.map(([message]) => message)).toEqual([
    expect.stringContaining('a range of all IPs'),
    expect.stringContaining('lifted deny'),
  ])
})
