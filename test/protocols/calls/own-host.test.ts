import { expect, test } from 'vitest'
import { defineProtocol, text } from '../../../src/index.ts'
import { echo, eventually, failureOf, startHost, startServer } from '../../support/hosts.ts'
import { holdingHandler, startPair, WAYS } from './pair.ts'

const say = defineProtocol({ id: '/test/say/1', codec: text() })

test("a host's calls to itself pass through its middleware, in both directions", async () => {
  const host = await startHost()
  await host.handle(say, (request) => request)
  const seen = []
  const note = (stream, connection, next) => {
    seen.push(`${stream.direction} ${connection.remotePeer.equals(host.id)}`)
    next(stream, connection)
  }
  host.libp2p.use(say.id, note)
  expect([await host.request(host.id, say, 'hi'), seen]).toEqual(['hi', ['outbound true', 'inbound true']])

  host.libp2p.use(say.id, (stream) => stream.abort(new Error('no')))
  expect(await failureOf(host.request(host.id, say, 'hi'))).toMatchObject({ code: 'refused', mayHaveRun: false })
})

test('middleware that reads the stream gets one for such a call too', async () => {
  const host = await startServer()
  let sentBytes = 0
  host.libp2p.use(echo.id, (stream, connection, next) => {
    const { send } = stream
    stream.addEventListener('drain', () => {})
    if (stream.id === 'pipelined') stream.addEventListener('message', () => {})
    stream.send = (data) => {
      sentBytes += data.length
      return send.call(stream, data)
    }
    next(stream, connection)
  })
  expect(await host.request(host.id, echo, new Uint8Array(900_000))).toHaveLength(900_000)
  expect(sentBytes).toBe(1_800_000)
})

test.each(WAYS)('a handler that is draining can call its own host and others, %s', async (way) => {
  const [{ server, client, address }, other] = [await startPair({ way }), await startServer()]
  const { calls, handler } = holdingHandler()
  await server.handle(echo, (request) => request)
  await server.handle(say, async (request, context) => {
    await handler(request, context)
    const replies = [server.id, other.addresses].map((target) => server.request(target, echo, Uint8Array.of(1)))
    return (await Promise.all(replies)).join()
  })
  const reply = client.request(address, say, '')
  await eventually(() => expect(calls).toHaveLength(1))
  const closing = server.close()
  calls[0].answer()
  expect(await reply).toBe('1,1')
  await closing
  expect((await failureOf(server.request(server.id, echo, Uint8Array.of(1)))).code).toBe('host-closed')
})

test('an error names the id that was agreed', async () => {
  const { server, client, address } = await startPair({ way: 'pipelined' })
  const strict = { ...text(), request: { ...text().request, decode: () => JSON.parse('{') } }
  await server.handle(defineProtocol({ id: '/u/1', codec: strict }), String)
  const newer = defineProtocol({ id: '/u/2', fallbackIds: ['/u/1'], codec: text() })
  expect((await failureOf(client.request(address, newer, ''))).message).toContain('as /u/1')
})

test('an allow list among the handlers of a service is refused', async () => {
  const host = await startHost()
  expect((await failureOf(host.serve({ say }, { say: String, allow: [host.id] }))).code).toBe('invalid-argument')
})
