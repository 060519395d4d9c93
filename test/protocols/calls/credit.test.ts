import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { BytePool } from '../../../protocols/calls/limits/byte-pool.ts'
import { ReceiveWindow } from '../../../protocols/calls/limits/receive-window.ts'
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
import { holdingHandler, startPair, WAYS } from './pair.ts'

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

  test('gets through a budget that is held by calls which wait for it', async () => {
    const { server, client, address } = await startPair({ way }, { maxBufferedBytes: MIB, closeTimeoutMs: 0 })
    const stored = Promise.withResolvers()
    const waiter = holdingHandler()
    await server.handle(echo, waiter.handler)
    await server.handle(store, (parts) => stored.promise.then(() => countOf(parts)))
    const waiting = client.request(address, echo, Uint8Array.of(1))
    await eventually(() => expect(waiter.calls).toHaveLength(1))
    const upload = client.request(address, store, Array(3).fill(new Uint8Array(300 * KIB)))
    stored.resolve(await sleep(50))
    expect(await upload).toEqual(Uint8Array.of(3))
    waiter.calls[0].answer(EMPTY)
    await waiting
  })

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

test('a handler reads a stream whose messages do not fit beside its own request', async () => {
  const { server, client, address } = await startPair({ way: 'local' }, { maxBufferedBytes: MIB })
  await server.handle(blocks, () => Array(3).fill(new Uint8Array(300 * KIB)))
  await server.handle(echo, () => countOf(client.stream(address, blocks, EMPTY)))
  expect(await client.request(address, echo, Uint8Array.of(1))).toEqual(Uint8Array.of(3))
})

describe('windows on one budget', () => {
  const openWindow = (pool, overdraftBytes) => {
    const grants = []
    const grant = (bytes) => grants.push(bytes)
    return { grants, window: new ReceiveWindow({ pool, peer: 'a', grant, isAwaited: () => true, overdraftBytes }) }
  }

  test('pass it by one message at a time, and leave room for others meanwhile', () => {
    const pool = new BytePool(MIB)
    pool.hold('a', 1)
    const [first, second] = times(2, () => openWindow(pool, undefined))
    for (const { window } of [first, second]) window.onBlocked(MIB)
    expect([first.grants.length, second.grants.length]).toEqual([1, 0])
    expect(pool.fits('b', KIB)).toBe(true)
    first.window.close()
    expect(second.grants).toHaveLength(1)
    second.window.close()
    expect(pool.usedBytes).toBe(1)
  })

  test('leave room for requests, however many an older peer assumes', () => {
    const pool = new BytePool(16 * MIB)
    const windows = times(20, () => openWindow(pool, 0).window)
    for (const window of windows) window.assumeOpen()
    pool.hold('b', 1)
    expect([pool.fits('a', KIB), pool.fits('b', KIB)]).toEqual([true, true])
    for (const window of windows) window.close()
    expect(pool.usedBytes).toBe(1)
  })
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
