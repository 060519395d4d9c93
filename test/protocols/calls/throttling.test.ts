import { describe, expect, test } from 'vitest'
import { bytes, defineProtocol, text } from '../../../src/index.ts'
import { echo, eventually, failureOf, nextEvent } from '../../support/hosts.ts'
import { startProxy } from '../../support/sockets.ts'
import { holdingHandler, startPair, WAYS } from './pair.ts'

const MIB = 1024 * 1024
const say = defineProtocol({ id: '/test/say/1.0.0', codec: text() })
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))

function recordFailures(server) {
  const codes = []
  server.on('inbound:failure', ({ error }) => codes.push(error.code))
  return codes
}

describe('on the pipeline', () => {
  const setup = { way: 'pipelined' }

  test('the sender learns the limit in flight and waits, so nothing is refused', async () => {
    const { server, client, address } = await startPair(setup)
    const failures = recordFailures(server)
    let running = 0
    let peak = 0
    const handler = async (request) => {
      peak = Math.max(peak, ++running)
      await new Promise((resolve) => setTimeout(resolve, 5))
      running--
      return request
    }
    await server.handle(say, handler, { maxInFlight: 3 })
    expect(await Promise.all(times(40, (index) => client.request(address, say, `${index}`)))).toEqual(times(40, String))
    expect({ peak, failures }).toEqual({ peak: 3, failures: [] })
  })

  test('the sender fails fast by choice, naming the limit', async () => {
    const { server, client, address } = await startPair(setup)
    const { calls, handler } = holdingHandler()
    await server.handle(say, handler, { maxInFlight: 2 })
    const replies = times(3, () => client.request(address, say, '', { whenThrottled: 'fail' }))
    expect(await failureOf(replies[2])).toMatchObject({
      code: 'throttled',
      mayHaveRun: false,
      message: expect.stringMatching(/3 .*maxInFlight is 2/),
    })
    await eventually(() => expect(calls).toHaveLength(2))
    for (const call of calls) call.answer('done')
    expect(await Promise.all(replies.slice(0, 2))).toEqual(['done', 'done'])
  })

  test('a rate spreads calls out, and lasts across a reconnect', async () => {
    const { server, client, address } = await startPair(setup)
    const startedAt = []
    const registration = await server.handle(say, () => String(startedAt.push(performance.now())), {
      perSecond: 50,
      burst: 2,
    })
    await Promise.all(times(12, () => client.request(address, say, '')))
    expect(startedAt.at(-1) - startedAt[0]).toBeGreaterThanOrEqual(195)

    registration.setLimits({ perSecond: 0.001, burst: 1 })
    await client.disconnect(server.id)
    const error = await failureOf(client.request(address, say, '', { whenThrottled: 'fail' }))
    expect(error.code).toBe('throttled')
    expect(error.data.retryAfterMs).toBeGreaterThan(10_000)
  })

  test('limits change at run time, for all peers or for one', async () => {
    const { server, client, newClient, address } = await startPair(setup)
    const other = await newClient()
    const { calls, handler } = holdingHandler()
    const registration = await server.handle(say, handler, { maxInFlight: 1 })
    const from = (host) => calls.filter(({ context }) => context.peer.equals(host.id)).length
    const replies = [client, other].flatMap((host) =>
      times(4, () => host.request(address, say, '', { timeoutMs: 50_000 })),
    )
    await eventually(() => expect([from(client), from(other)]).toEqual([1, 1]))
    registration.setPeerLimits(other.id, { maxInFlight: 3 })
    await eventually(() => expect([from(client), from(other)]).toEqual([1, 3]))
    registration.setPeerLimits(other.id, undefined)
    registration.setLimits({ maxInFlight: 4 })
    await eventually(() => expect([from(client), from(other)]).toEqual([4, 4]))
    for (const call of calls) call.answer('')
    await Promise.all(replies)
  })

  test('a queued call times out without having run', async () => {
    const { server, client, address } = await startPair(setup)
    await server.handle(say, (request) => request, { maxInFlight: 0 })
    await failureOf(client.request(address, say, '', { whenThrottled: 'fail' }))
    expect(await failureOf(client.request(address, say, '', { timeoutMs: 100 }))).toMatchObject({
      code: 'timeout',
      mayHaveRun: false,
    })
  })

  test('cancelling does not free the place of a handler that is still running', async () => {
    const { server, client, address } = await startPair(setup)
    const { calls, handler } = holdingHandler()
    await server.handle(say, handler, { maxInFlight: 1 })
    const controller = new AbortController()
    const cancelled = failureOf(client.request(address, say, 'first', { signal: controller.signal }))
    await eventually(() => expect(calls).toHaveLength(1))
    controller.abort()
    await cancelled
    const failures = recordFailures(server)
    const second = client.request(address, say, 'second')
    await eventually(() => expect(failures).toContain('throttled'))
    expect(calls).toHaveLength(1)
    calls[0].answer('')
    await eventually(() => expect(calls).toHaveLength(2))
    calls[1].answer('done')
    expect(await second).toBe('done')
  })
})

test('on the plain path the limits are enforced by refusal', async () => {
  const { server, client, address } = await startPair({ way: 'plain' })
  const { calls, handler } = holdingHandler()
  const registration = await server.handle(say, handler, { maxInFlight: 1 })
  const first = client.request(address, say, '')
  await eventually(() => expect(calls).toHaveLength(1))
  const failures = recordFailures(server)
  expect((await failureOf(client.request(address, say, ''))).code).toBe('no-response')
  registration.setLimits({ perSecond: 0.001, burst: 1 })
  const second = client.request(address, say, '')
  await eventually(() => expect(calls).toHaveLength(2))
  expect((await failureOf(client.request(address, say, ''))).code).toBe('no-response')
  expect(failures).toEqual(['throttled', 'throttled'])
  for (const call of calls) call.answer('done')
  expect(await Promise.all([first, second])).toEqual(['done', 'done'])
})

describe.each(WAYS)('the budget of buffered bytes, %s', (way) => {
  test('stops a greedy peer at its share, and leaves room for another', async () => {
    const { server, client, newClient, address } = await startPair(
      { way },
      { maxBufferedBytes: 16 * MIB, closeTimeoutMs: 0 },
      { closeTimeoutMs: 0 },
    )
    const hold = defineProtocol({ id: '/test/hold/1.0.0', codec: bytes(), framing: 'varint', timeoutMs: 50_000 })
    const { calls, handler } = holdingHandler()
    await server.handle(hold, handler)
    await server.handle(echo, (request) => request)
    const refused = nextEvent(server, 'inbound:failure')
    void Promise.allSettled(
      times(20, () => client.request(address, hold, new Uint8Array(MIB), { whenThrottled: 'fail' })),
    )
    expect((await refused).error).toMatchObject({
      code: 'throttled',
      message: expect.stringContaining('maxBufferedBytes'),
    })
    await eventually(() => expect(calls).toHaveLength(4))
    expect(await (await newClient()).request(address, echo, new Uint8Array(MIB))).toHaveLength(MIB)
    expect(calls).toHaveLength(4)
  })

  test('starts no more handlers for a peer that does not take its replies', async () => {
    const { server, client, newClient, address } = await startPair({ way }, { maxBufferedBytes: 64 * MIB })
    const large = defineProtocol({ id: '/test/large/1.0.0', codec: bytes(), timeoutMs: 50_000 })
    const reply = new Uint8Array(8 * MIB)
    let started = 0
    await server.handle(large, (request) => (request.length > 0 && ++started ? reply : request))
    let gate = Promise.withResolvers()
    gate.resolve()
    const proxy = await startProxy(address, (direction) => direction === 'down' && gate.promise)
    await client.request(proxy.address, large, new Uint8Array())
    gate = Promise.withResolvers()
    const replies = times(8, () => client.request(proxy.address, large, Uint8Array.of(1)))
    await eventually(() => expect(server.pendingRequests()).toHaveLength(8))
    await (await newClient()).request(address, large, new Uint8Array())
    expect(started).toBe(3)
    gate.resolve()
    expect((await Promise.all(replies)).map(({ length }) => length)).toEqual(times(8, () => reply.length))
  })
})

test('the queue of pending requests is bounded', async () => {
  const { server, client, address } = await startPair({ way: 'pipelined' }, {}, { maxPendingRequests: 2 })
  await server.handle(say, (request) => request)
  const replies = times(3, () => client.request(address, say, 'x'))
  expect(await failureOf(replies[2])).toMatchObject({
    code: 'throttled',
    message: expect.stringContaining('maxPendingRequests is 2'),
  })
  expect(await Promise.all(replies.slice(0, 2))).toEqual(['x', 'x'])
})
