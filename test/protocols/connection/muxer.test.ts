import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { bytes, defineProtocol, defineStreamingProtocol } from '../../../src/index.ts'
import { echo, eventually, failureOf, nextEvent, startHost, startServer } from '../../support/hosts.ts'
import { connectRawYamux, FIN, line, MULTISTREAM, RST, SYN, yamuxHeader } from '../../support/raw-yamux.ts'
import { startProxy } from '../../support/sockets.ts'

const MIB = 1024 * 1024

test('a frame that claims 4 GiB is judged by its first bytes, not buffered', async () => {
  const server = await startServer()
  const peer = await connectRawYamux(server.addresses[0])
  const failure = nextEvent(server, 'inbound:failure')
  peer.secured.send(Buffer.concat([yamuxHeader(0, SYN, 1, 0xffffffff), Buffer.from(MULTISTREAM + line(echo.id))]))
  peer.secured.send(Buffer.alloc(MIB + 1))
  expect((await failure).error.code).toBe('too-large')
  await peer.flagged(1, RST)
})

/** `lengthAt` is where a record's header has its length. */
const RECORDS = [
  { security: 'tls', lengthAt: 3 },
  { security: 'noise', lengthAt: 0 },
].flatMap((record) => [true, false].map((pipeline) => ({ ...record, pipeline })))

test.each(RECORDS)('the calls of one turn leave as one record ($security, pipeline: $pipeline)', async (record) => {
  const { security, lengthAt, pipeline } = record
  const server = await startServer()
  const client = await startHost({ pipeline, security: [security] })
  let sent = []
  const proxy = await startProxy(
    server.addresses[0],
    (direction, chunk) => void (direction === 'up' && sent.push(chunk)),
  )
  await client.request(proxy.address, echo, new Uint8Array())
  await client.ping(server.id)
  await sleep(100)
  sent = []
  await Promise.all(Array.from({ length: 30 }, () => client.request(server.id, echo, new Uint8Array(100))))
  const firstRecordBytes = sent[0].readUInt16BE(lengthAt)
  expect(firstRecordBytes).toBeGreaterThan(30 * 100)
  expect(sent[0].length).toBeGreaterThanOrEqual(lengthAt + 2 + firstRecordBytes)
})

test('small frames are not each answered with a window update', async () => {
  const peer = await connectRawYamux((await startServer()).addresses[0])
  peer.send(1, SYN, MULTISTREAM + line(echo.id))
  for (let count = 0; count < 100; count++) peer.send(1, 0, 'x'.repeat(1000))
  peer.send(1, FIN, '')
  await peer.flagged(1, FIN)
  expect(peer.received(1).endsWith('x'.repeat(100_000))).toBe(true)
  expect(peer.frames.filter(({ id, type, flags }) => id === 1 && type === 1 && flags === 0).length).toBeLessThan(5)
})

test('a late pong does not end a link that carries data', async () => {
  const server = await startServer()
  const ticks = defineStreamingProtocol({ id: '/ticks/1', codec: bytes() })
  await server.handle(ticks, async function* () {
    for (let tick = 0; tick < 40; tick++) yield await sleep(20, Uint8Array.of(tick))
  })
  const client = await startHost({ keepAliveMs: 100 })
  let gate = Promise.resolve()
  const proxy = await startProxy(server.addresses[0], (direction) => direction === 'up' && gate)
  const replies = client.stream(proxy.address, ticks, new Uint8Array())
  await replies.next()
  const held = Promise.withResolvers()
  gate = held.promise
  expect((await failureOf(client.ping(server.id, { timeoutMs: 100 }))).code).toBe('timeout')
  let count = 1
  for await (const _ of replies) count++
  held.resolve()
  expect(count).toBe(40)
  expect(proxy.sockets).toHaveLength(1)
  expect(client.isConnected(server.id)).toBe(true)
})

test('an idle link is kept, and a dead one is dropped', async () => {
  const server = await startServer()
  const client = await startHost({ keepAliveMs: 100 })
  let gate = Promise.resolve()
  const proxy = await startProxy(server.addresses[0], () => gate)
  const connection = await client.connect(proxy.address)
  await sleep(800)
  expect(client.isConnected(server.id)).toBe(true)
  gate = new Promise(() => {})
  const [{ error }] = await once(connection, 'close')
  expect([error.message, client.isConnected(server.id)]).toEqual(['the peer has stopped answering', false])
})

test.each([true, false])(
  'a 10 MiB reply waits in its own buffer for a slow reader (pipeline: %s)',
  async (pipeline) => {
    const server = await startServer()
    const large = defineProtocol({ id: '/large/1', codec: bytes(), timeoutMs: 50_000 })
    const reply = new Uint8Array(10 * MIB).map((_, index) => index % 251)
    await server.handle(large, () => reply)
    let mostQueuedBytes = 0
    const proxy = await startProxy(server.addresses[0], () => {
      const [connection] = server.libp2p.getConnections()
      const layers = [...(connection?.streams ?? []), connection?.maConn]
      mostQueuedBytes = Math.max(
        mostQueuedBytes,
        layers.reduce((sum, layer) => sum + (layer?.writeBufferLength ?? 0), 0),
      )
      return sleep(3)
    })
    const received = await (await startHost({ pipeline })).request(proxy.address, large, new Uint8Array())
    expect(Buffer.compare(received, reply)).toBe(0)
    expect(mostQueuedBytes).toBeLessThan(MIB)
  },
)

test('a request that arrives while the connection closes is reset, not answered with nothing', async () => {
  const server = await startServer()
  const never = defineProtocol({ id: '/never/1', codec: bytes() })
  await server.handle(never, () => new Promise(() => {}))
  const peer = await connectRawYamux(server.addresses[0])
  await eventually(() => expect(server.libp2p.getConnections()).toHaveLength(1))
  const closing = server.libp2p.getConnections()[0].close()
  peer.send(1, SYN | FIN, MULTISTREAM + line(never.id))
  await closing.catch(() => {})
  await peer.flagged(1, RST)
  expect(peer.frames.filter(({ id, flags }) => id === 1 && flags & FIN)).toEqual([])
})

test('closing waits until a slow peer has the whole reply', async () => {
  const server = await startServer({ closeTimeoutMs: 50_000 })
  await server.handle(defineProtocol({ id: '/last/1', codec: bytes() }), () => {
    void server.close()
    return new Uint8Array(4 * MIB)
  })
  const proxy = await startProxy(server.addresses[0], () => sleep(5))
  const reply = await (await startHost()).request(
    proxy.address,
    defineProtocol({ id: '/last/1', codec: bytes() }),
    new Uint8Array(),
  )
  expect(reply.length).toBe(4 * MIB)
})
