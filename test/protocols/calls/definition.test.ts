import { expect, test } from 'vitest'
import { defineProtocol, defineStreamingProtocol, requestResponse, text } from '../../../src/index.ts'
import { echo, failureOf, startHost, startServer, startStock } from '../../support/hosts.ts'

const codec = text()

test.each([
  [{ id: 'greet', codec }, /protocol id.*"greet"/],
  [{ id: '/a\nb', codec }, /protocol id.*\\u000a/],
  [{ id: '/a', codec, fallbackIds: ['/b c'] }, /protocol id/],
  [{ id: '/a', codec: text }, /codec must be a codec such as json\(\)/],
  [{ id: '/a', codec, framing: 'lp' }, /framing must be "eof" or "varint"/],
  [{ id: '/a', codec, timeoutMs: 2 ** 31 }, /timeoutMs/],
  [{ id: '/a', codec, maxRequestBytes: -1 }, /maxRequestBytes/],
  [undefined, /protocol id/],
])('defineProtocol refuses %j', (options, message) => {
  expect(() => defineProtocol(options)).toThrow(
    expect.objectContaining({ code: 'invalid-argument', message: expect.stringMatching(message) }),
  )
})

test('a protocol is used only in its direction, and only as its kind', async () => {
  const host = await startHost()
  const [address] = (await startServer()).addresses
  const wrongCalls = {
    'outbound only': () => host.handle(defineProtocol({ id: '/a', codec, direction: 'outbound' }), String),
    'inbound only': () => host.request(address, defineProtocol({ id: '/a', codec, direction: 'inbound' }), ''),
    'use stream()': () => host.request(address, defineStreamingProtocol({ id: '/a', codec }), ''),
    'use request()': () => host.stream(address, echo, new Uint8Array()).next(),
    'result of defineProtocol': () => host.request(address, '/a', ''),
    'cannot encode the request': () => host.request(address, echo, 'not bytes'),
    'already has a handler': () => host.handle(defineProtocol({ id: '/ipfs/ping/1.0.0', codec }), String),
    'allow must be a list': () => host.handle(echo, String, { allow: host.id.toString() }),
    'perSecond must be above 0': () => host.handle(echo, String, { perSecond: 0 }),
  }
  for (const [message, call] of Object.entries(wrongCalls)) {
    expect(await failureOf(call())).toMatchObject({
      code: 'invalid-argument',
      message: expect.stringContaining(message),
    })
  }
  expect(host.libp2p.getConnections()).toEqual([])
})

test('a handler may throw what cannot even be printed', async () => {
  const server = await startServer()
  const protocol = defineProtocol({ id: '/test/odd', codec })
  await server.handle(protocol, () => Promise.reject(Object.create(null)))
  expect((await failureOf((await startHost()).request(server.addresses, protocol, ''))).code).toBe('no-response')
})

test.each([true, false])('requestResponse() is a plain libp2p service (pipeline: %s)', async (pipeline) => {
  const node = await startStock({ services: { calls: requestResponse({ pipeline }) } })
  const host = await startServer()
  await node.services.calls.handle(echo, (request) => request)
  const body = new Uint8Array(700_000).fill(7)
  const burst = (caller, target) =>
    Promise.all(
      Array.from({ length: 60 }, (_, index) => caller.request(target, echo, index === 9 ? body : Uint8Array.of(index))),
    )
  for (const replies of [await burst(node.services.calls, host.addresses), await burst(host, node.getMultiaddrs())]) {
    expect(replies.map((reply) => reply[0])).toEqual(
      Array.from({ length: 60 }, (_, index) => (index === 9 ? 7 : index)),
    )
    expect(replies[9].length).toBe(body.length)
  }
})
