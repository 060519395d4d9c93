/** Vitest fails a run in which an error goes uncaught, as would end a user's process. */
import { once } from 'node:events'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { toBrokerSettings } from '../../autotls/broker/options.ts'
import { ContainedEvents } from '../../autotls/client/contained-events.ts'
import { bytesFromJson, bytesToJson, createMultihash } from '../../src/encoding.ts'
import { GATER_HOOKS } from '../../src/host/libp2p/gaters.ts'
import { createHost, defineProtocol, manet, protobuf } from '../../src/index.ts'
import { swarmFraming } from '../../src/swarm.ts'
import { echo, eventually, failureOf, LOOPBACK, nextEvent, startHost, startServer } from '../support/hosts.ts'

const BYTE = Uint8Array.of(1)

function throwing() {
  throw new Error('a fault of\nthe user')
}

function watchWarnings() {
  const warnings = []
  vi.spyOn(process, 'emitWarning').mockImplementation((message) => void warnings.push(message))
  return warnings
}

describe.each([
  ['throws', throwing],
  ['rejects', async () => throwing()],
])('a function that %s', (_how, failing) => {
  test("as a host's listener is warned of once, and the next listener runs", async () => {
    const [warnings, server, client] = [watchWarnings(), await startServer(), await startHost()]
    server.on('response:sent', failing)
    for (let count = 0; count < 2; count++)
      await Promise.all([nextEvent(server, 'response:sent'), client.request(server.addresses, echo, BYTE)])
    expect(warnings).toEqual(['a listener for response:sent failed: a fault of\\u000athe user'])
  })

  test('as a listener of AutoTLS, or as onRegistration, is warned of', async () => {
    const [warnings, events, removed] = [watchWarnings(), new ContainedEvents(), vi.fn()]
    events.addEventListener('progress', failing, { once: true })
    events.addEventListener('progress', { handleEvent: failing })
    events.addEventListener('progress', removed)
    events.removeEventListener('progress', removed)
    events.safeDispatchEvent('progress')
    toBrokerSettings({ domain: 'example.test', onRegistration: failing }).onRegistration({})
    await eventually(() => expect(warnings).toHaveLength(3))
    expect(events.listenerCount('progress')).toBe(1)
    expect(removed).not.toHaveBeenCalled()
  })

  test.each(Object.keys(GATER_HOOKS).filter((name) => !name.includes('Relay')))('as %s denies', async (name) => {
    watchWarnings()
    const gated = await startServer({ connectionGater: { [name]: failing } })
    const other = await startServer()
    if (name === 'filterMultiaddrForPeer') {
      const { addresses } = await gated.libp2p.peerStore.merge(other.id, { multiaddrs: other.addresses })
      return expect(addresses).toEqual([])
    }
    const [caller, callee] = name.includes('Inbound') ? [other, gated] : [gated, other]
    await failureOf(caller.request(callee.addresses, echo, BYTE))
  })

  test('as a resolver fails the dial', async () => {
    const host = await startHost({ resolver: { resolve4: failing, resolve6: failing, resolveTxt: failing } })
    for (const address of ['/dns/a.test/tcp/1', '/dns4/a.test/tcp/1/ws', '/dnsaddr/a.test'])
      expect((await failureOf(host.connect(address))).code).toBe('dial-failed')
  })

  test('as onHeaders refuses the stream', async () => {
    const [server, client, handler] = [await startHost({ listen: [LOOPBACK] }), await startHost(), vi.fn(() => BYTE)]
    await server.handle(defineProtocol({ ...echo, framing: swarmFraming({ onHeaders: failing }) }), handler)
    await failureOf(client.request(server.addresses, defineProtocol({ ...echo, framing: swarmFraming() }), BYTE))
    expect(handler).not.toHaveBeenCalled()
  })

  test("as a plain socket's handler loses that connection or datagram alone", async () => {
    const warnings = watchWarnings()
    const [tcp, udp] = [await manet.listen(LOOPBACK, failing), await manet.listenUdp('/ip4/127.0.0.1/udp/0', failing)]
    onTestFinished(() => Promise.all([tcp.close(), udp.close()]))
    await once((await manet.dial(tcp.address)).resume(), 'close')
    await udp.send(BYTE, udp.address)
    await eventually(() => expect(warnings).toHaveLength(2))
  })

  test('as the factory of a transport fails the start', async () => {
    expect((await failureOf(createHost({ transports: [failing] }))).code).toBe('invalid-argument')
  })
})

test('the factory of a service that rejects is warned of', async () => {
  const warnings = watchWarnings()
  await startHost({ services: { mine: async () => throwing() } })
  expect(warnings).toEqual([expect.stringContaining('services.mine failed')])
})

describe('a function that must give its result at once, and is async', () => {
  const rejecting = async () => throwing()
  const sum = (create) =>
    createMultihash({ hashes: [{ name: 'own', code: 999, digestBytes: 1, create }] }).sum(999, BYTE)
  const encoder = { encode: rejecting, decode: rejecting }

  test.each([
    ["a hash's create", () => sum(rejecting)],
    ["a hash's digest", () => sum(() => ({ update() {}, digest: rejecting }))],
    ["an encoder's encode", () => bytesToJson(BYTE, encoder)],
    ["an encoder's decode", () => bytesFromJson('own:a', { form: 'prefixed', encoders: { own: encoder } })],
    ["a protobuf type's encode", () => protobuf(encoder, encoder).request.encode({})],
  ])('is refused as %s', (_name, call) => {
    expect(call).toThrow('must not be async')
  })

  test("is warned of as a hash's update, if it rejects", async () => {
    const warnings = watchWarnings()
    sum(() => ({ update: rejecting, digest: () => BYTE }))
    await eventually(() => expect(warnings).toEqual([expect.stringContaining("a hash's update failed")]))
  })
})
