import { describe, expect, test, vi } from 'vitest'
import {
  bytes,
  defineProtocol,
  defineService,
  defineStreamingProtocol,
  defineUploadProtocol,
  json,
  PeerlineError,
} from '../../../src/index.ts'
import { collect } from '../../support/format-samples.ts'
import { echo, eventually, failureOf, nextEvent } from '../../support/hosts.ts'
import { holdingHandler, startPair, WAYS } from './pair.ts'

const shapes = defineService({
  one: defineProtocol({ id: '/test/one/1', codec: json() }),
  down: defineStreamingProtocol({ id: '/test/down/1', codec: json() }),
  up: defineUploadProtocol({ id: '/test/up/1', codec: json() }),
})
const again = (_call, next) => next().catch(() => next())
const never = new Promise(() => {})

describe.each([...WAYS, 'local'])('when its interceptors have settled, a call has ended, %s', (way) => {
  test('a handler runs again only while nothing has been read or sent', async () => {
    const { server, client, address } = await startPair({ way })
    let failsAfter = null
    const failOnce = (moment) => {
      if (failsAfter !== moment) return
      failsAfter = undefined
      throw new Error('once')
    }
    const handlers = {
      one: () => failOnce('nothing') ?? 1,
      *down() {
        failOnce('nothing')
        yield 1
        failOnce('a message')
      },
      async up(numbers) {
        failOnce('nothing')
        let total = 0
        for await (const number of numbers) total += failOnce('a message') ?? number
        return total
      },
    }
    await server.serve(shapes, handlers, { interceptors: [again] })
    const remote = client.client(shapes, address)
    const calls = [() => remote.one(0), () => collect(remote.down(0)), () => remote.up([1, 2, 3, 4])]
    const outcomes = []
    for (const moment of ['nothing', 'a message']) {
      for (const call of calls) {
        failsAfter = moment
        outcomes.push(await call().catch(({ code }) => code))
      }
    }
    expect(outcomes).toEqual([1, [1], 10, 1, 'no-response', 'no-response'])
  })

  test('an upload that loses a race is never finished, and a late next rejects', async () => {
    const { server, client, address } = await startPair({ way })
    const [timer, gate, ending] = [Promise.withResolvers(), Promise.withResolvers(), Promise.withResolvers()]
    await server.handle(shapes.up, async (numbers) => {
      await numbers.next()
      timer.reject(new Error('too slow'))
      ending.resolve(collect(numbers).catch(({ code }) => code))
      return never
    })
    let lateNext = null
    const race = (_call, next) => {
      lateNext = next
      return Promise.race([next(), timer.promise])
    }
    async function* source() {
      yield 1
      yield await gate.promise
    }
    await expect(client.client(shapes, address, { interceptors: [race] }).up(source())).rejects.toThrow('too slow')
    gate.resolve(2)
    expect(await ending.promise).toBe('aborted')
    expect(await failureOf(lateNext())).toMatchObject({ code: 'aborted', mayHaveRun: false })
  })

  test('an inner interceptor that gives up cancels its attempt, and an outer one may try again', async () => {
    const { server, client, address } = await startPair({ way })
    const { calls, handler } = holdingHandler()
    await server.handle(shapes.one, handler)
    const giveUpOnFirst = (_call, next) =>
      calls.length > 0
        ? next()
        : Promise.race([next(), eventually(() => expect(calls).toHaveLength(1)).then(() => Promise.reject(0))])
    const reply = client.client(shapes, address, { interceptors: [again, giveUpOnFirst] }).one(0)
    await eventually(() => expect(calls.map(({ context }) => context.signal.aborted)).toEqual([true, false]))
    calls[1].answer('second')
    expect(await reply).toBe('second')
    calls[0].answer('first')
  })

  test('a handler that loses a race is aborted, and keeps its place until it returns', async () => {
    const { server, client, address } = await startPair({ way })
    const { calls, handler } = holdingHandler()
    const race = (_call, next) => Promise.race([next(), 'fallback'])
    await server.handle(shapes.one, handler, { maxInFlight: 1, interceptors: [race] })
    const ask = (options) => client.request(address, shapes.one, 0, options)
    expect(await ask()).toBe('fallback')
    expect(calls[0].context.signal.aborted).toBe(true)
    const refused = nextEvent(server, 'inbound:failure')
    await failureOf(ask({ whenThrottled: 'fail' }))
    expect((await refused).error.code).toBe('throttled')
    calls[0].answer('late')
    await new Promise(setImmediate)
    expect([await ask(), calls.length]).toEqual(['fallback', 2])
  })

  test('an error in the middle of a large message harms no other call', async () => {
    const { server, client, address } = await startPair({ way })
    const codec = { ...bytes(), error: json().response }
    const large = defineStreamingProtocol({ id: '/test/large/1', codec })
    const [block, trouble, closed] = [new Uint8Array(4 << 20), Promise.withResolvers(), vi.fn()]
    function* blocks() {
      try {
        yield block
        setImmediate(() => trouble.reject(large.error('enough')))
        for (let count = 0; count < 100; count++) yield block
      } finally {
        closed()
      }
    }
    await server.handle(large, blocks, { interceptors: [(_call, next) => Promise.race([next(), trouble.promise])] })
    const { calls, handler } = holdingHandler()
    await server.handle(echo, handler)
    const other = client.request(address, echo, Uint8Array.of(1))
    expect(await failureOf(collect(client.stream(address, large, new Uint8Array())))).toMatchObject(
      way === 'plain' ? { code: 'no-response' } : { code: 'application', data: 'enough' },
    )
    calls[0].answer(Uint8Array.of(2))
    expect(await other).toEqual(Uint8Array.of(2))
    await eventually(() => expect(closed).toHaveBeenCalled())
  })

  test("a handler's own refusal reaches the caller, who is told that it ran", async () => {
    const { server, client, address } = await startPair({ way })
    await server.handle(shapes.one, () => Promise.reject(new PeerlineError('refused', 'not your order')))
    expect(await failureOf(client.request(address, shapes.one, 0))).toMatchObject({
      mayHaveRun: true,
      ...(way !== 'plain' && { code: 'refused', message: expect.stringContaining('not your order') }),
    })
  })
})
