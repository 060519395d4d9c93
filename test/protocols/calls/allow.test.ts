import { describe, expect, test, vi } from 'vitest'
import { defineProtocol, defineUploadProtocol, PeerlineError, text } from '../../../src/index.ts'
import { eventually, failureOf, nextEvent } from '../../support/hosts.ts'
import { startPair } from './pair.ts'

const say = defineProtocol({ id: '/say/1', codec: text() })

describe.each(['pipelined', 'plain', 'local'])('an allow function that waits, %s', (way) => {
  const refused = way === 'plain' ? 'no-response' : 'refused'

  test('admits by true alone, and a rejection refuses only its own call', async () => {
    const { server, client, address } = await startPair({ way })
    const verdicts = [
      async () => true,
      async () => 'yes',
      () => Promise.reject(new PeerlineError('timeout', 'the database is slow')),
      () => JSON.parse('{'),
      () => true,
    ]
    const handler = vi.fn(() => 'in')
    await server.handle(say, handler, { allow: () => verdicts.shift()() })
    const outcomes = []
    while (verdicts.length > 0) outcomes.push(await client.request(address, say, '').catch(({ code }) => code))
    expect(outcomes).toEqual(['in', refused, refused, refused, 'in'])
    expect(handler).toHaveBeenCalledTimes(2)
  })

  test('ends at the deadline, and a late yes starts nothing', async () => {
    const { server, client, address } = await startPair({ way })
    const [verdict, handler] = [Promise.withResolvers(), vi.fn()]
    const upload = defineUploadProtocol({ id: '/store/1', codec: text() })
    await server.handle(defineUploadProtocol({ ...upload, timeoutMs: 50 }), handler, { allow: () => verdict.promise })
    const failure = nextEvent(server, 'inbound:failure')
    await failureOf(client.request(address, upload, ['a']))
    expect((await failure).error.code).toBe('timeout')
    verdict.resolve(true)
    await new Promise(setImmediate)
    expect(handler).not.toHaveBeenCalled()
  })

  test('counts against maxInFlight, also after its caller has left', async () => {
    const { server, client, address } = await startPair({ way })
    const allow = vi.fn(() => new Promise(() => {}))
    await server.handle(say, () => 'in', { allow, maxInFlight: 1 })
    const leaving = new AbortController()
    const first = failureOf(client.request(address, say, '', { signal: leaving.signal }))
    await eventually(() => expect(allow).toHaveBeenCalled())
    leaving.abort()
    await first
    const failures = []
    server.on('inbound:failure', ({ error }) => failures.push(error.code))
    await failureOf(client.request(address, say, '', { whenThrottled: 'fail' }))
    expect(failures).toContain('throttled')
    expect(allow).toHaveBeenCalledTimes(1)
  })
})
