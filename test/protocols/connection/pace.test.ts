import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { sessionOf } from '../../../protocols/connection/muxer/yamux-session.ts'
import { write } from '../../../protocols/connection/streams/flow-control.ts'
import { StreamReader } from '../../../protocols/connection/streams/stream-reader.ts'
import { bytes, defineProtocol } from '../../../src/index.ts'
import { echo, eventually, startHost, startServer, startStock } from '../../support/hosts.ts'
import { startProxy } from '../../support/sockets.ts'

const KIB = 1024
const MIB = 1024 * KIB
const RAW = '/raw/1'

async function writeForever(stream, chunkBytes) {
  const chunk = new Uint8Array(chunkBytes)
  for (;;) await write(stream, chunk)
}

/** A client whose link to the server can be frozen in the server's direction. */
async function startFreezable() {
  const [server, client] = [await startServer(), await startHost({ pipeline: false })]
  let gate = Promise.resolve()
  const proxy = await startProxy(server.addresses[0], (direction) => direction === 'up' && gate)
  const connection = await client.connect(proxy.address)
  const session = sessionOf(connection)
  const freeze = async () => {
    await session.ping()
    const thawed = Promise.withResolvers()
    gate = thawed.promise
    return thawed.resolve
  }
  return { server, connection, session, freeze }
}

test('bulk data waits for the link, a small write does not, and the silence is timed', async () => {
  const { server, connection, session, freeze } = await startFreezable()
  let receivedBytes = 0
  await server.libp2p.handle(RAW, (stream) => {
    stream.addEventListener('message', ({ data }) => {
      receivedBytes += data.length
    })
  })
  const [bulk, small] = [await connection.newStream(RAW), await connection.newStream(RAW)]
  const thaw = await freeze()
  expect(bulk.send(new Uint8Array(200 * KIB))).toBe(false)
  expect(bulk.writeBufferLength).toBeGreaterThan(100 * KIB)
  expect(small.send(new Uint8Array(KIB))).toBe(true)
  await eventually(() => expect(session.silentMs).toBeGreaterThan(50))
  thaw()
  await eventually(() => expect([receivedBytes, session.silentMs]).toEqual([201 * KIB, 0]))
})

test('a writer that paces itself is held back by nothing, and is told when there is room', async () => {
  const { server, connection, freeze } = await startFreezable()
  await server.libp2p.handle(RAW, (stream) => new StreamReader(stream).discard())
  const stream = await connection.newStream(RAW)
  const turn = Promise.withResolvers()
  const roomBytes = stream.paceItself(() => turn.resolve(roomBytes()))
  const thaw = await freeze()
  expect(roomBytes()).toBeGreaterThan(0)
  expect(stream.send(new Uint8Array(200 * KIB))).toBe(true)
  expect(roomBytes()).toBe(0)
  thaw()
  expect(await turn.promise).toBeGreaterThan(0)
})

test('writers of large and of small chunks take even turns', async () => {
  const [server, client] = [await startServer(), await startHost()]
  const received = []
  await server.libp2p.handle(RAW, (stream) => {
    const index = received.push(0) - 1
    stream.addEventListener('message', ({ data }) => {
      received[index] += data.length
    })
  })
  const proxy = await startProxy(server.addresses[0], (_direction, { length }) => sleep(length / 4000))
  const connection = await client.connect(proxy.address)
  const streams = [await connection.newStream(RAW), await connection.newStream(RAW)]
  for (const stream of streams) writeForever(stream, stream === streams[0] ? MIB : 5000).catch(() => {})
  // The first writer has a head start.
  await eventually(() => expect(received[1]).toBeGreaterThan(MIB / 2))
  received.fill(0)
  await eventually(() => expect(received[0] + received[1]).toBeGreaterThan(4 * MIB))
  expect(Math.min(...received) / Math.max(...received)).toBeGreaterThan(0.6)
  for (const stream of streams) stream.abort(new Error('done'))
})

test.each([
  ['Peerline', startServer],
  ['js-libp2p', startStock],
])('streams from %s that are left unread are promised a bounded sum', async (_name, start) => {
  const started = await start()
  const server = started.libp2p ?? started
  await server.handle(RAW, (stream) => writeForever(stream, 256 * KIB).catch(() => {}), { maxInboundStreams: 100 })
  const connection = await (await startHost()).connect(server.getMultiaddrs()[0])
  const streams = []
  while (streams.length < 60) {
    const stream = await connection.newStream(RAW)
    await new StreamReader(stream).readExactly(MIB)
    streams.push(stream)
  }
  const promisedBytes = streams.reduce((sum, { recvWindow }) => sum + recvWindow, 0)
  expect(promisedBytes).toBeLessThanOrEqual(32 * MIB + streams.length * 256 * KIB)
  for (const stream of streams) stream.abort(new Error('done'))
})

test('a request that takes four seconds to send keeps its connection, though a second dial would be quick', async () => {
  const sink = defineProtocol({ id: '/sink/1', codec: bytes() })
  const send = async (pipeline) => {
    const [server, client] = [await startServer(), await startHost({ pipeline })]
    await server.handle(sink, () => new Uint8Array())
    const proxy = await startProxy(server.addresses[0], (_direction, { length }) => sleep(length / 50))
    await client.request(proxy.address, echo, new Uint8Array())
    await client.request(proxy.address, sink, new Uint8Array(200_000))
    return proxy.sockets.length
  }
  expect(await Promise.all([true, false].map(send))).toEqual([1, 1])
})
