import { randomBytes } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { bytes, defineProtocol, json, text } from '../../../src/index.ts'
import { echo, eventually, failureOf, nextEvent } from '../../support/hosts.ts'
import { startProxy } from '../../support/sockets.ts'
import { holdingHandler, SETUPS, startPair } from './pair.ts'

const MIB = 1024 * 1024
const say = defineProtocol({ id: '/test/say/1.0.0', codec: text() })

describe.each(SETUPS)('$way over $transport', (setup) => {
  /** A plain stream can only be reset, so there every refusal looks alike. */
  const refusal = (code) =>
    setup.way === 'plain' ? { code: 'no-response', mayHaveRun: true } : { code, mayHaveRun: false }

  test('dials, tells the handler who calls, and takes the way asked for', async () => {
    const { server, client, address } = await startPair(setup)
    const { calls, handler } = holdingHandler()
    await server.handle(say, handler)
    const reply = client.request(address, say, 'hello')
    await eventually(() => expect(calls).toHaveLength(1))
    expect(calls[0].request).toBe('hello')
    expect(calls[0].context.peer.equals(client.id)).toBe(true)
    expect(calls[0].context.signal.aborted).toBe(false)
    // A plain call is listed once it has lasted long enough to become an ordinary stream.
    const protocols = () => server.libp2p.getConnections()[0].streams.map(({ protocol }) => protocol)
    await eventually(() => expect(protocols()).toContain(setup.way === 'plain' ? say.id : '/peerline/pipeline/3.0.0'))
    expect(client.pendingRequests(server.id)).toMatchObject([{ id: 1, direction: 'outbound', protocol: say.id }])
    expect(server.pendingRequests()).toMatchObject([{ id: 1, direction: 'inbound', protocol: say.id }])
    const sent = nextEvent(server, 'response:sent')
    calls[0].answer('hi')
    expect(await reply).toBe('hi')
    expect((await sent).peer.equals(client.id)).toBe(true)
    expect([...client.pendingRequests(), ...server.pendingRequests()]).toEqual([])
  })

  test.each(['eof', 'varint'])('carries bodies of every size up to the limits with %s framing', async (framing) => {
    const { server, client, address } = await startPair(setup)
    const protocol = defineProtocol({
      id: '/test/sizes/1.0.0',
      codec: bytes(),
      framing,
      maxRequestBytes: 10 * MIB,
      timeoutMs: 50_000,
    })
    await server.handle(protocol, (request) => request)
    const bodies = [0, 1, 127, 128, 4096, 4097, 65_535, 65_536, 65_537, 262_145, 10 * MIB].map((size) =>
      randomBytes(size),
    )
    const replies = await Promise.all(bodies.map((body) => client.request(address, protocol, body)))
    expect(replies.map((reply, index) => bodies[index].equals(reply))).toEqual(bodies.map(() => true))
    expect(replies.every((reply) => reply.constructor === Uint8Array)).toBe(true)
  })

  test('answers 500 requests at once, each with its own reply', async () => {
    const { server, client, address } = await startPair(setup)
    await server.handle(say, async (request) => {
      await new Promise((resolve) => setTimeout(resolve, request % 7))
      return `re ${request}`
    })
    const requests = Array.from({ length: 500 }, (_, index) => String(index))
    const replies = await Promise.all(requests.map((request) => client.request(address, say, request)))
    expect(replies).toEqual(requests.map((request) => `re ${request}`))
    expect(client.libp2p.getConnections()).toHaveLength(1)
  })

  test('lets the listening side call the dialing side', async () => {
    const { server, client, address } = await startPair(setup)
    await client.handle(say, (request) => `client saw ${request}`)
    await server.handle(say, (request, { peer }) => server.request(peer, say, request))
    expect(await client.request(address, say, 'it')).toBe('client saw it')
  })

  test('falls back to an older id, and names the ids when none is spoken', async () => {
    const { server, client, address } = await startPair(setup)
    const newer = defineProtocol({ id: '/test/say/2.0.0', fallbackIds: [say.id], codec: text() })
    await server.handle(say, (_request, { protocol }) => protocol)
    expect(await client.request(address, newer, '')).toBe(say.id)
    await server.unhandle(say)
    const error = await failureOf(client.request(address, newer, ''))
    expect(error).toMatchObject({ code: 'unsupported-protocol', mayHaveRun: false })
    expect(error.message).toContain('/test/say/2.0.0 or /test/say/1.0.0')
    await server.handle(newer, (_request, { protocol }) => protocol)
    expect([await client.request(address, newer, ''), await client.request(address, say, '')]).toEqual(newer.ids)
  })

  test.each([
    ['timeout', () => ({ timeoutMs: 400 })],
    ['aborted', (signal) => ({ signal })],
  ])('fails with %s, and the handler hears of it', async (code, optionsFor) => {
    const { server, client, address } = await startPair(setup)
    const { calls, handler } = holdingHandler()
    await server.handle(say, handler)
    await server.handle(echo, (request) => request)
    await client.request(address, echo, new Uint8Array())
    const controller = new AbortController()
    const failure = failureOf(client.request(address, say, '', optionsFor(controller.signal)))
    await eventually(() => expect(calls).toHaveLength(1))
    controller.abort('changed my mind')
    expect(await failure).toMatchObject({ code, mayHaveRun: true })
    await eventually(() => expect(calls[0].context.signal.aborted).toBe(true))
    calls[0].answer('too late')
    expect(await client.request(address, echo, Uint8Array.of(1))).toEqual(Uint8Array.of(1))
  })

  test('fails with connection-closed on both sides when the link is cut and resumeMs is 0', async () => {
    const { server, client, address } = await startPair(setup, { resumeMs: 0 })
    const { calls, handler } = holdingHandler()
    await server.handle(say, handler)
    const proxy = await startProxy(address)
    const failure = failureOf(client.request(proxy.address, say, ''))
    await eventually(() => expect(calls).toHaveLength(1))
    const inbound = nextEvent(server, 'inbound:failure')
    proxy.cut()
    expect(await failure).toMatchObject({ code: 'connection-closed', mayHaveRun: true })
    expect((await inbound).error.code).toBe('connection-closed')
    expect(calls[0].context.signal.aborted).toBe(true)
  })

  test('does not pass a disconnect off as an empty reply', async () => {
    const { server, client, address } = await startPair(setup)
    await server.handle(echo, (_request, { peer }) => server.disconnect(peer).then(() => Uint8Array.of(1)))
    expect((await failureOf(client.request(address, echo, Uint8Array.of(1)))).code).toMatch(
      /connection-closed|no-response/,
    )
  })

  test('holds requests and responses to their size limits, at either end', async () => {
    const { server, client, address } = await startPair(setup)
    const strict = defineProtocol({ id: say.id, codec: text(), maxRequestBytes: 10, maxResponseBytes: 20 })
    await server.handle(strict, (request) => 'x'.repeat(Number(request)))
    expect(await client.request(address, strict, '0000000020')).toHaveLength(20)

    const local = await failureOf(client.request(address, strict, '00000000001'))
    expect(local).toMatchObject({
      code: 'too-large',
      mayHaveRun: false,
      message: expect.stringMatching(/11 .*maxRequestBytes is 10/),
    })
    const response = await failureOf(client.request(address, strict, '21'))
    expect(response).toMatchObject({
      code: 'too-large',
      mayHaveRun: true,
      message: expect.stringMatching(/21 .*maxResponseBytes is 20/),
    })

    const inbound = nextEvent(server, 'inbound:failure')
    expect(await failureOf(client.request(address, say, '0'.repeat(500_000)))).toMatchObject(refusal('too-large'))
    expect((await inbound).error.code).toBe('too-large')
  })

  test('validates both directions against their schemas', async () => {
    const { server, client, address } = await startPair(setup)
    const typed = defineProtocol({ id: say.id, codec: json({ request: z.number(), response: z.number() }) })
    const seen = []
    await server.handle(typed, (request) => seen.push(request))
    expect(await failureOf(client.request(address, say, '"text"'))).toMatchObject(refusal('undecodable'))
    expect(seen).toEqual([])
    const wantsText = defineProtocol({ id: say.id, codec: json({ request: z.number(), response: z.string() }) })
    expect(await failureOf(client.request(address, wantsText, 7))).toMatchObject({
      code: 'undecodable',
      mayHaveRun: true,
    })
    expect(seen).toEqual([7])
  })

  test('serves only the peers that are allowed', async () => {
    const { server, client, newClient, address } = await startPair(setup)
    const callers = []
    await server.handle(say, (_request, { peer }) => String(callers.push(peer.toString())), {
      allow: [client.id.toString()],
    })
    const inbound = nextEvent(server, 'inbound:failure')
    expect(await failureOf((await newClient()).request(address, say, ''))).toMatchObject(refusal('refused'))
    expect((await inbound).error.code).toBe('refused')
    expect(await client.request(address, say, '')).toBe('1')
    expect(callers).toEqual([client.id.toString()])
  })

  test('keeps a throwing handler to its own request, and its words from the peer', async () => {
    const { server, client, address } = await startPair(setup)
    const secret = new Error('the password is hunter2')
    await server.handle(say, async (request) =>
      request === 'throw' ? Promise.reject(secret) : request === 'junk' ? 42 : request,
    )
    const inbound = nextEvent(server, 'inbound:failure')
    const [thrown, junk, fine] = await Promise.all([
      failureOf(client.request(address, say, 'throw')),
      failureOf(client.request(address, say, 'junk')),
      client.request(address, say, 'fine'),
    ])
    expect([thrown, junk]).toMatchObject([{ code: 'no-response', mayHaveRun: true }, { code: 'no-response' }])
    expect(`${thrown.message} ${thrown.cause} ${thrown.data}`).not.toContain('hunter2')
    expect(fine).toBe('fine')
    expect((await inbound).error.code).toBe('no-response')
  })

  test('lets a running request finish on close, and refuses new ones', async () => {
    const { server, client, address } = await startPair(setup)
    const { calls, handler } = holdingHandler()
    await server.handle(echo, handler)
    const reply = client.request(address, echo, new Uint8Array(), { timeoutMs: 50_000 })
    await eventually(() => expect(calls).toHaveLength(1))
    const closing = server.close()
    const refused = await failureOf(client.request(address, echo, new Uint8Array()))
    expect(refused).toMatchObject({ code: 'connection-closed', mayHaveRun: false })
    calls[0].answer(new Uint8Array(5 * MIB))
    await closing
    expect((await reply).length).toBe(5 * MIB)
  })

  test('fails what is still running when closeTimeoutMs is up', async () => {
    const { server, client, address } = await startPair(setup, {}, { closeTimeoutMs: 50 })
    const { calls, handler } = holdingHandler()
    await server.handle(say, handler)
    const failure = failureOf(client.request(address, say, ''))
    await eventually(() => expect(calls).toHaveLength(1))
    await client.close()
    expect(await failure).toMatchObject({ code: 'host-closed', mayHaveRun: true })
    expect(await failureOf(client.request(address, say, ''))).toMatchObject({ code: 'host-closed', mayHaveRun: false })
  })
})
