import { peerRoutingSymbol } from '@libp2p/interface'
import { memory } from '@libp2p/memory'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, onTestFinished, test, vi } from 'vitest'
import { createHost } from '../../src/index.ts'
import { holdingHandler, WAYS } from '../protocols/calls/pair.ts'
import { echo, eventually, failureOf, LOOPBACK, startHost, startServer, startStock } from '../support/hosts.ts'

const BYTE = Uint8Array.of(7)
const FAKED = [
  'queueMicrotask',
  'setTimeout',
  'clearTimeout',
  'setImmediate',
  'setInterval',
  'clearInterval',
  'Date',
  'performance',
]

test.each(WAYS.flatMap((way) => ['noise', 'tls'].map((security) => ({ way, security }))))(
  'hosts shake hands with $security and call in memory, $way, under fake timers',
  async ({ way, security }) => {
    vi.useFakeTimers({ toFake: FAKED })
    onTestFinished(() => void vi.useRealTimers())
    const server = await startServer({ listen: ['/memory/shop'], security: [security] })
    const client = await startHost({ pipeline: way === 'pipelined' })
    expect(server.addresses.map(String)).toEqual([`/memory/shop/p2p/${server.id}`])
    for (const size of [1, 1_000_000, 1]) {
      const body = Buffer.alloc(size, 'abc')
      expect(body.equals(await client.request(server.addresses, echo, body))).toBe(true)
    }
    const [{ encryption, remotePeer }] = server.libp2p.getConnections()
    expect([encryption, remotePeer]).toEqual([expect.stringContaining(security), client.id])
    await client.disconnect(server.id)
    expect(await client.request(server.id, echo, BYTE)).toEqual(BYTE)
    await Promise.all([client.close(), server.close()])
  },
)

test('a name belongs to one host at a time, and a dial must find that host', async () => {
  const [first, client] = [await startServer({ listen: ['/memory/one'] }), await startHost()]
  expect(await failureOf(createHost({ listen: ['/memory/two', '/memory/one', LOOPBACK] }))).toMatchObject({
    code: 'listen-failed',
    message: 'cannot start: /memory/one: another host in this process has that name',
  })
  expect((await failureOf(client.connect(`/memory/one/p2p/${(await startHost()).id}`))).code).toBe('wrong-peer')
  expect(await client.request('/memory/one', echo, BYTE)).toEqual(BYTE)
  await first.close()
  await eventually(() => expect(client.peers).toEqual([]))
  expect(await failureOf(client.request('/memory/one', echo, BYTE))).toMatchObject({
    code: 'dial-failed',
    message: expect.stringContaining('/memory/one: no host in this process listens on that name'),
  })
  const second = await startServer({ listen: ['/memory/one', '/memory/two'] })
  expect((await client.connect('/memory/one')).remotePeer).toEqual(second.id)
})

test('a cut connection ends a call at both ends', async () => {
  const [server, client] = [await startHost({ listen: ['/memory/cut'] }), await startHost({ pipeline: false })]
  const { calls, handler } = holdingHandler()
  await server.handle(echo, handler)
  const failure = failureOf(client.request(server.addresses, echo, BYTE))
  await eventually(() => expect(calls).toHaveLength(1))
  server.libp2p.getConnections()[0].abort(new Error('cut'))
  expect((await failure).code).toBe('connection-closed')
  expect(calls[0].context.signal.aborted).toBe(true)
})

test('no peer is told a memory address', async () => {
  const [host, stock] = [await startServer({ listen: [LOOPBACK, '/memory/secret'] }), await startStock()]
  const identified = new Promise((resolve) => stock.addEventListener('peer:identify', ({ detail }) => resolve(detail)))
  await host.connect(stock.getMultiaddrs())
  const { listenAddrs, signedPeerRecord } = await identified
  expect(host.addresses).toHaveLength(2)
  for (const told of [listenAddrs, signedPeerRecord.addresses]) expect(told.join()).toMatch(/^\/ip4\/[^,]+$/)
})

test('a memory address that a peer or a router states is not dialed', async () => {
  const local = await startServer({ listen: ['/memory/local'] })
  const claimed = multiaddr('/memory/local')
  const stock = await startStock({ addresses: { listen: [LOOPBACK], announce: [String(claimed)] } })
  const router = () => ({ [peerRoutingSymbol]: { findPeer: async (id) => ({ id, multiaddrs: [claimed] }) } })
  const host = await startHost({ services: { router } })
  const identified = new Promise((resolve) =>
    host.libp2p.addEventListener('peer:identify', ({ detail }) => resolve(detail)),
  )
  await host.connect(stock.components.transportManager.getAddrs())
  expect((await identified).listenAddrs.join()).toContain('/memory/local')
  expect((await host.libp2p.peerStore.get(stock.peerId)).addresses).toEqual([])
  expect((await failureOf(host.connect(local.id))).code).toBe('dial-failed')
  expect(local.peers).toEqual([])
})

test("a memory transport of the user's own takes the built-in one's place", async () => {
  const own = await startServer({ listen: ['/memory/both'], transports: [memory()] })
  const builtIn = await startServer({ listen: ['/memory/both'] })
  expect(own.addresses).toEqual(own.libp2p.getMultiaddrs())
  expect((await (await startHost({ transports: [memory()] })).connect('/memory/both')).remotePeer).toEqual(own.id)
  expect((await (await startHost()).connect('/memory/both')).remotePeer).toEqual(builtIn.id)
})
