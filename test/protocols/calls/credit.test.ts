import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import {
  bytes,
  defineDuplexProtocol,
  defineProtocol,
  defineStreamingProtocol,
  defineUploadProtocol,
  text,
} from '../../../src/index.ts'
import { collect } from '../../support/format-samples.ts'
import { echo, eventually, failureOf, nextEvent } from '../../support/hosts.ts'
import { startProxy } from '../../support/sockets.ts'
import { startPair, WAYS } from './pair.ts'

const KIB = 1024
const MIB = 1024 * KIB
const EMPTY = new Uint8Array()
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))
const store = defineUploadProtocol({ id: '/test/store/1', codec: bytes() })
const blocks = defineStreamingProtocol({ id: '/test/blocks/1', codec: bytes() })
const countOf = async (parts) => Uint8Array.of((await collect(parts)).length)

describe.each([...WAYS, 'local'])('a sender that keeps to its credit, %s', (way) => {
  test.each([16 * KIB, 300 * KIB])(
    'is slowed by a small budget and never failed, with messages of %i bytes',
    async (size) => {
      const { server, client, address } = await startPair({ way }, { maxBufferedBytes: MIB })
      const gate = Promise.withResolvers()
      await server.handle(store, (parts) => gate.promise.then(() => countOf(parts)))
      const count = Math.ceil((500 * KIB) / size)
      const replies = times(20, () => client.request(address, store, Array(count).fill(new Uint8Array(size))))
      await eventually(() =>
        expect(server.pendingRequests().filter(({ direction }) => direction === 'inbound')).toHaveLength(20),
      )
      await sleep(50)
      gate.resolve()
      expect(await Promise.all(replies)).toEqual(times(20, () => Uint8Array.of(count)))
    },
  )

  test.each([3, 200])('waits out a pause longer than idleTimeoutMs, in an upload of %i messages', async (count) => {
    const { server, client, address } = await startPair({ way })
    const brisk = defineUploadProtocol({ ...store, idleTimeoutMs: 400 })
    await server.handle(brisk, (parts) => sleep(700).then(() => countOf(parts)))
    expect(await client.request(address, brisk, Array(count).fill(new Uint8Array(16 * KIB)))).toEqual(
      Uint8Array.of(count),
    )
  })

  test('meets stallTimeoutMs at a handler that never reads', async () => {
    const { server, client, address } = await startPair({ way })
    await server.handle(defineUploadProtocol({ ...store, stallTimeoutMs: 50 }), () => new Promise(() => {}))
    const inbound = nextEvent(server, 'inbound:failure')
    const error = await failureOf(client.request(address, store, [EMPTY]))
    expect((await inbound).error.message).toContain('the handler read nothing for 50 ms (stallTimeoutMs)')
    expect(error.message).toMatch(way === 'plain' ? /reset/ : /stallTimeoutMs/)
  })
})

test("unread streams stay within the caller's budget, and another is still read", async () => {
  const { server, client, address } = await startPair(
    { way: 'pipelined' },
    { closeTimeoutMs: 0 },
    { maxBufferedBytes: 4 * MIB, closeTimeoutMs: 0 },
  )
  let madeCount = 0
  await server.handle(blocks, function* () {
    for (let index = 0; index < 300; index++, madeCount++) yield new Uint8Array(8 * KIB)
  })
  await Promise.all(times(99, () => client.stream(address, blocks, EMPTY).next()))
  for (let before = -1; before !== madeCount; await sleep(100)) before = madeCount
  expect((madeCount - 99) * 8 * KIB).toBeLessThan(2 * MIB)
  expect(await collect(client.stream(address, blocks, EMPTY))).toHaveLength(300)
})

test('a window grows for a fast reader, and goes back to the budget when its sender is quiet', async () => {
  const { server, client, address } = await startPair(
    { way: 'pipelined' },
    { closeTimeoutMs: 0 },
    { closeTimeoutMs: 0 },
  )
  const [block, gate] = [new Uint8Array(64 * KIB), Promise.withResolvers()]
  let madeCount = 0
  await server.handle(blocks, async function* ([isPausing]) {
    yield* Array(200).fill(block)
    if (isPausing) await gate.promise
    for (madeCount = 0; madeCount < 1000; madeCount++) yield block
  })
  const aheadOfReader = async (isPausing) => {
    const replies = client.stream(address, blocks, Uint8Array.of(isPausing))
    for (let count = 0; count < 200; count++) await replies.next()
    if (isPausing) gate.resolve(await sleep(2300))
    for (let before = -1; before !== madeCount; await sleep(100)) before = madeCount
    return madeCount
  }
  expect(await aheadOfReader(0)).toBeGreaterThan(8)
  expect(await aheadOfReader(1)).toBeLessThan(3)
})

describe.each(WAYS)('on a slow link, %s', (way) => {
  const large = new Uint8Array(MIB)
  /** Carries about 1 MB a second. */
  const slow = (address) => startProxy(address, (_direction, { length }) => sleep(length / 1000))

  test("a request and a reply that keep moving outlast the responder's timeoutMs", async () => {
    const { server, client, address } = await startPair({ way })
    await server.handle(defineProtocol({ ...echo, timeoutMs: 600 }), (request) => request)
    expect(await client.request((await slow(address)).address, echo, large, { timeoutMs: 50_000 })).toHaveLength(MIB)
  })

  test('a timeout in mid-reply says how much had come', async () => {
    const { server, client, address } = await startPair({ way }, { closeTimeoutMs: 0 })
    await server.handle(echo, () => new Uint8Array(8 * MIB))
    const proxy = await slow(address)
    await client.connect(proxy.address)
    const error = await failureOf(client.request(server.id, echo, EMPTY, { timeoutMs: 700 }))
    expect(error).toMatchObject({ code: 'timeout', message: expect.stringMatching(/\d+ bytes of the reply/) })
  })
})

describe.each(['pipelined', 'local'])('a call of the wrong shape, %s', (way) => {
  const SHAPES = {
    'a single call': defineProtocol,
    'a stream': defineStreamingProtocol,
    'an upload': defineUploadProtocol,
    'a two-way call': defineDuplexProtocol,
  }

  test('fails before its handler, and names both shapes', async () => {
    const { server, client, address } = await startPair({ way })
    const options = { id: '/test/shape/1', codec: text() }
    for (const [served, defineServed] of Object.entries(SHAPES)) {
      await server.handle(defineServed(options), () => expect.unreachable())
      for (const [called, define] of Object.entries(SHAPES).filter(([name]) => name !== served)) {
        const protocol = define(options)
        const request = protocol.uploading ? ['a', 'b'] : 'a'
        const call = protocol.streaming
          ? collect(client.stream(address, protocol, request))
          : client.request(address, protocol, request)
        expect(await failureOf(call)).toMatchObject({
          code: 'unsupported-protocol',
          mayHaveRun: false,
          message: expect.stringMatching(`served as ${served} .* called as ${called} `),
        })
      }
      await server.unhandle(options)
    }
  })
})
