/** Large reads over TLS pass through one buffer that the process reuses. Whoever keeps bytes must get a copy. */
import { createHash, randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { TLSSocket } from 'node:tls'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { write } from '../../../protocols/connection/streams/flow-control.ts'
import { bytes, defineProtocol, defineStreamingProtocol } from '../../../src/index.ts'
import { RecordJoiner } from '../../../transports/sockets/record-joiner.ts'
import { echo, eventually, startHost, startServer } from '../../support/hosts.ts'

const MIB = 1 << 20
const NOISE = randomBytes(4 * MIB)
const digest = (...chunks) => chunks.reduce((hash, chunk) => hash.update(chunk), createHash('sha256')).digest('hex')

/** Asks for bytes of `NOISE`, as `start-end`. */
const slice = (framing) => defineProtocol({ id: `/test/slice/${framing}`, codec: bytes(), framing })
const sliceOf = (request) => NOISE.subarray(...Buffer.from(request).toString().split('-').map(Number))
const ask = (start, size) => Buffer.from(`${start}-${start + size}`)

test('Node reads TLS records into the reused buffer, and makes none of its own', async () => {
  const push = vi.spyOn(TLSSocket.prototype, 'push')
  onTestFinished(() => push.mockRestore())
  const [server, client] = await Promise.all([startServer(), startHost()])
  expect(digest(await client.request(server.addresses, echo, NOISE.subarray(0, MIB)))).toBe(
    digest(NOISE.subarray(0, MIB)),
  )
  expect(client.libp2p.getConnections()[0].encryption).toBe('/tls/1.0.0')
  expect(push.mock.calls.filter(([chunk]) => chunk !== null).length).toBe(0)
})

describe.each([
  ['eof', false],
  ['varint', false],
  ['eof', true],
])('%s framing, pipeline: %s', (framing, pipeline) => {
  const protocol = slice(framing)

  test('large and small replies from several connections stay whole after later reads', async () => {
    const client = await startHost({ pipeline })
    const servers = await Promise.all([startServer(), startServer(), startServer()])
    for (const server of servers) await server.handle(protocol, sliceOf)
    const sizes = [3 * MIB, 100, 5000, 70_000, MIB, 30_000, 1, 300_000]
    const requests = Array.from({ length: 96 }, (_, index) => ask(index * 1001, sizes[index % sizes.length]))
    const replies = await Promise.all(
      requests.map((request, index) => client.request(servers[index % 3].addresses, protocol, request)),
    )
    expect(replies.map((reply) => digest(reply))).toEqual(requests.map((request) => digest(sliceOf(request))))
  })

  test('a reply is whole and holds little spare room, whatever the size of the one before', async () => {
    const [server, client] = await Promise.all([startServer(), startHost({ pipeline })])
    await server.handle(protocol, sliceOf)
    const room = 1.125 * MIB
    for (const size of [MIB, MIB, room - 1, MIB, room, MIB, room + 1, 3 * MIB, 200_000, 0, 2 * MIB]) {
      const reply = await client.request(server.addresses, protocol, ask(7, size))
      expect([reply.length, digest(reply)]).toEqual([size, digest(sliceOf(ask(7, size)))])
      expect(reply.buffer.byteLength).toBeLessThan(size * 1.34 + 65_536)
      const spare = new Uint8Array(reply.buffer, reply.byteOffset + size)
      if (size >= MIB) expect(spare.some((byte) => byte !== 0)).toBe(false)
    }
  })
})

test.each([true, false])('streamed replies that are read late are whole (pipeline: %s)', async (pipeline) => {
  const parts = defineStreamingProtocol({ id: '/test/parts', codec: bytes() })
  const expected = Array.from({ length: 200 }, (_, index) => sliceOf(ask(index, (index * 7919) % 90_000)))
  const [server, client] = await Promise.all([startServer(), startHost({ pipeline })])
  await server.handle(parts, async function* () {
    yield* expected
  })
  const received = []
  for await (const part of client.stream(server.addresses, parts, new Uint8Array())) {
    if (received.push(part) % 50 === 1) await sleep(20)
  }
  expect(received.map((part) => digest(part))).toEqual(expected.map((part) => digest(part)))
})

test.each([0, 50])("a libp2p handler may keep its stream's chunks, also if it listens %i ms late", async (delayMs) => {
  const [server, client] = await Promise.all([startServer(), startHost()])
  const chunks = []
  await server.libp2p.handle('/test/raw', async (stream) => {
    await sleep(delayMs)
    stream.addEventListener('message', ({ data }) => chunks.push(...data))
  })
  const sent = NOISE.subarray(0, 3 * MIB)
  await write(await client.libp2p.dialProtocol(server.addresses[0], '/test/raw'), sent)
  await eventually(() => expect(chunks.reduce((sum, { length }) => sum + length, 0)).toBe(sent.length))
  expect(digest(...chunks)).toBe(digest(sent))
})

test("middleware may keep the chunks of a call's stream", async () => {
  const [server, client] = await Promise.all([startServer(), startHost({ pipeline: false })])
  const chunks = []
  server.libp2p.use(echo.id, (stream, connection, next) => {
    next(stream, connection)
    stream.addEventListener('message', ({ data }) => chunks.push(...data))
  })
  const sent = NOISE.subarray(0, MIB)
  expect(digest(await client.request(server.addresses, echo, sent))).toBe(digest(sent))
  expect(digest(...chunks)).toBe(digest(sent))
})

test('joiners that take turns, or run inside each other, keep their records apart', () => {
  const received = [[], [], []]
  const record = (fill) => new Uint8Array(16_384).fill(fill)
  const joiners = received.map(
    (chunks, index) =>
      new RecordJoiner((data) => {
        if (index === 0) for (let count = 0; count < 5; count++) joiners[2].push(16_384, record(2))
        chunks.push(Buffer.from(data))
      }),
  )
  for (let step = 0; step < 21; step++) joiners[step % 3 === 0 ? 1 : 0].push(16_000, record(step % 3 === 0 ? 1 : 0))
  for (const joiner of joiners) joiner.flush()
  const sizes = [14 * 16_000, 7 * 16_000, received[0].length * 5 * 16_384]
  expect(received.map((chunks) => digest(...chunks))).toEqual(
    sizes.map((size, fill) => digest(Buffer.alloc(size, fill))),
  )
})
