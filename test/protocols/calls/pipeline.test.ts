import { byteStream } from '@libp2p/utils'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { bytes, defineProtocol, defineStreamingProtocol, defineUploadProtocol, json, text } from '../../../src/index.ts'
import { echo, eventually, failureOf, nextEvent, startHost, startServer, startStock } from '../../support/hosts.ts'
import { blocksOf } from '../../support/pages.ts'
import { startProxy } from '../../support/sockets.ts'
import { holdingHandler } from './pair.ts'

const VERSIONS = ['/peerline/pipeline/1.0.0', '/peerline/pipeline/2.0.0']
const hex = (text) => Buffer.from(text.replace(/\s/g, ''), 'hex')
const say = defineProtocol({ id: '/say/1', codec: text() })

/** Frames are spelled out here as docs/pipeline.md gives them, with none of the product's code. */
function wire(stream) {
  const io = byteStream(stream)
  const read = async (count) => Buffer.from((await io.read({ bytes: count })).subarray())
  return {
    write: (...parts) => io.write(Buffer.concat(parts.map((part) => (typeof part === 'string' ? hex(part) : part)))),
    read,
    expect: async (wanted) =>
      expect((await read(hex(wanted).length)).toString('hex')).toBe(hex(wanted).toString('hex')),
    closed: () => eventually(() => expect(stream.status).toBe('reset')),
  }
}

const BIND = '01 00 0000 00000000 00000000 00000006 2f7361792f31'
const limits = (inFlight) => `02 00 0000 00000000 00000000 00000010 ${inFlight} 00000001 7ff0000000000000`

async function connectOn(pipelineId, protocol, handler, options) {
  const server = await startServer({ closeTimeoutMs: 0 })
  await server.handle(protocol, handler, options)
  return { server, peer: wire(await (await startStock()).dialProtocol(server.addresses[0], pipelineId)) }
}

async function play({ code }, peer, lineCount) {
  const lines = code.trim().split('\n')
  expect(lines).toHaveLength(lineCount)
  for (const line of lines) await (line[0] === '>' ? peer.write : peer.expect)(line.slice(1))
}

describe.each(VERSIONS)('a caller of %s, written from the specification', (pipelineId) => {
  const connect = (...served) => connectOn(pipelineId, ...served)
  const afterStart = pipelineId === VERSIONS[0] ? '0000' : '0001'

  test("has the specification's own exchange", async () => {
    const { peer } = await connect(say, (request) => request.toUpperCase())
    await play(blocksOf('docs/pipeline.md')[0], peer, 4)
  })

  test('binds, calls and is answered, also a byte at a time and past a frame of unknown type', async () => {
    const { peer } = await connect(say, (request) => request.toUpperCase())
    const call = '03 00 0000 00000001 00002710 00000002 6869'
    for (const byte of hex(`${BIND} 7f 00 0000 00000000 00000000 00000001 00 ${call}`))
      await peer.write(Buffer.of(byte))
    await peer.expect(limits('00000064'))
    await peer.expect('05 00 0000 00000001 00000000 00000002 4849')
  })

  test('sends and receives a body in parts', async () => {
    const { peer } = await connect(say, (request) => request.toUpperCase())
    await peer.write(BIND, '03 00 0000 00000001 00002710 00010001', Buffer.alloc(65_536, 'a'))
    await peer.write('03 00 0000 00000002 00002710 00000001 62')
    await peer.expect(`${limits('00000064')} 05 00 0000 00000002 00000000 00000001 42`)
    await peer.write('04 00 0000 00000001 00000000 00000001 7a')
    await peer.expect('05 00 0000 00000001 00000000 00010001')
    expect((await peer.read(65_536)).equals(Buffer.alloc(65_536, 'A'))).toBe(true)
    await peer.expect('04 00 0000 00000001 00000000 00000001 5a')
  })

  test('is refused on the header alone when it ignores the limits', async () => {
    const { peer } = await connect(say, holdingHandler().handler, { maxInFlight: 2 })
    await peer.write(BIND, '03 00 0000 00000001 00002710 00000000', '03 00 0000 00000002 00002710 ffffffff')
    await peer.expect(`${limits('00000002')} 09 05 0000 00000002 00100000 00000000`)
    await peer.write(
      Buffer.alloc(65_536),
      '03 00 0000 00000003 00002710 00000000',
      '03 00 0000 00000004 00002710 00001000',
    )
    await peer.expect('09 04 0000 00000004 00000000 00000000')
  })

  test('has its deadline and its cancellation reach the handler', async () => {
    const { calls, handler } = holdingHandler()
    const { peer } = await connect(say, handler)
    await peer.write(BIND, '03 00 0000 00000001 00000032 00000000', '03 00 0000 00000002 00002000 00000000')
    await peer.expect(`${limits('00000064')} 09 01 ${afterStart} 00000001 00000000 00000000`)
    expect(calls.map(({ context }) => context.signal.aborted)).toEqual([true, false])
    expect(calls[1].context.remainingMs).toBeLessThan(0x2000)
    await peer.write('0a 00 0000 00000002 00000000 00000000')
    await eventually(() => expect(calls[1].context.signal.reason?.code).toBe('aborted'))
  })

  test('gets streamed messages as far as its credit goes', async () => {
    let produced = 0
    const { peer } = await connect(defineStreamingProtocol({ id: say.id, codec: text() }), function* () {
      while (produced++ < 4098) yield ''
    })
    const item = '06 00 0000 00000001 00000000 00000000'
    await peer.write(BIND, '03 00 0000 00000001 00002710 00000000')
    await peer.expect(limits('00000064') + item.repeat(4096))
    // The handler has made the message that waits for credit.
    expect(produced).toBe(4097)
    await peer.write('0b 00 0000 00000001 00001000 00000000')
    await peer.expect(`${item.repeat(2)} 07 00 0000 00000001 00000000 00000000`)
  })

  test.each([
    ['a call on an unbound channel', '03 00 0001 00000001 00002710 00000000'],
    ['a call id that is in use', '03 00 0000 00000001 00002710 00000000'.repeat(2)],
    ['a channel out of turn', BIND],
    ['a part that is too long', '04 00 0000 00000009 00000000 00010001'],
  ])('loses its pipeline for %s', async (_name, frames) => {
    const { server, peer } = await connect(say, holdingHandler().handler)
    await peer.write(BIND, frames)
    await peer.closed()
    expect(server.pendingRequests()).toEqual([])
  })
})

describe('a caller that uses what version 2 adds', () => {
  const connect = (...served) => connectOn(VERSIONS[1], ...served)
  const join = defineUploadProtocol({ id: '/join/1', codec: text() })
  const BIND_JOIN = '01 00 0000 00000000 00000000 00000007 2f6a6f696e2f31'
  const OPEN = '0c 00 0000 00000001 00002710 00000000'
  const withBody = (start, body) =>
    `${start} ${body.length.toString(16).padStart(8, '0')} ${Buffer.from(body).toString('hex')}`

  test("has the specification's own upload", async () => {
    const { peer } = await connect(join, async (parts, { metadata }) => {
      const all = []
      for await (const part of parts) all.push(part)
      return all.join(metadata.by)
    })
    await play(blocksOf('docs/pipeline.md')[1], peer, 9)
  })

  test('is told which id is served, and its metadata goes to one call only', async () => {
    const { peer } = await connect(say, (_request, { metadata, callerId }) => `${metadata.a} ${callerId}`)
    await peer.write(
      withBody('01 00 0000 00000000 00000000', '/say/2\n/say/1'),
      '03 00 0000 00000001 00002710 00000000',
    )
    await peer.expect(`${limits('00000064')} 09 02 0000 00000001 00000002 00000000`)
    await peer.write(withBody('0d 00 0000 00000000 00000000', '{"a":"b"}'), '03 01 0000 00000002 ffffffff 00000000')
    await peer.expect(withBody('05 00 0000 00000002 00000000', 'b 2'))
    await peer.write('03 01 0000 00000003 00002710 00000000')
    await peer.expect(withBody('05 00 0000 00000003 00000000', 'undefined 3'))
  })

  test.each([
    ['an OPEN with a body', '0c 00 0000 00000001 00002710 00000001 00'],
    ['metadata that is too long', '0d 00 0000 00000000 00000000 00002001'],
    ['metadata with a number', withBody('0d 00 0000 00000000 00000000', '{"a":1}')],
    ['an upload beyond its credit', OPEN + '06 00 0000 00000001 00000000 00000000'.repeat(4097)],
  ])('loses its pipeline for %s', async (_name, frames) => {
    const { server, peer } = await connect(join, holdingHandler().handler)
    await peer.write(BIND_JOIN, frames)
    await peer.closed()
    expect(server.pendingRequests()).toEqual([])
  })
})

describe.each(VERSIONS)('a responder of %s, written from the specification', (pipelineId) => {
  async function serve(protocol = say) {
    const node = await startStock()
    const opened = Promise.withResolvers()
    await node.handle(pipelineId, (stream) => opened.resolve(wire(stream)))
    const client = await startHost()
    const reply = protocol.streaming
      ? client.stream(node.getMultiaddrs(), protocol, 'hi')
      : client.request(node.getMultiaddrs(), protocol, 'hi')
    const outcome = (protocol.streaming ? reply.next() : reply).catch((error) => error)
    const peer = await opened.promise
    await peer.expect(`${BIND} 03 00 0000 00000001`)
    const deadlineMs = (await peer.read(4)).readUInt32BE()
    await peer.expect('00000002 6869')
    return { peer, outcome, deadlineMs }
  }

  test('is called, and may answer ids that are unknown', async () => {
    const { peer, outcome, deadlineMs } = await serve()
    expect(deadlineMs).toBeGreaterThan(0)
    expect(deadlineMs).toBeLessThan(10_000)
    await peer.write('05 00 0000 00000063 00000000 00000001 78', '05 00 0000 00000001 00000000 00000002 6f6b')
    expect(await outcome).toBe('ok')
  })

  test('cannot make the caller buffer a reply over its limit', async () => {
    const { peer, outcome } = await serve()
    await peer.write('05 00 0000 00000001 00000000 ffffffff')
    expect((await outcome).code).toBe('too-large')
    await peer.expect('0a 00 0000 00000001 00000000 00000000')
  })

  test('loses its pipeline for streaming beyond its credit', async () => {
    const { peer } = await serve(defineStreamingProtocol({ id: say.id, codec: text() }))
    await peer.write('06 00 0000 00000001 00000000 00000000'.repeat(4097))
    await peer.closed()
  })
})

describe('between Peerline hosts', () => {
  const withdraw = defineProtocol({
    id: '/bank/1',
    codec: json({ request: z.number(), response: z.number(), error: z.object({ short: z.number() }) }),
  })

  test('a typed error arrives on the very first call, before identify can have finished', async () => {
    const server = await startServer()
    await server.handle(withdraw, (amount) => Promise.reject(withdraw.error({ short: amount - 1 })))
    const inbound = nextEvent(server, 'inbound:failure')
    const error = await failureOf((await startHost()).request(server.addresses, withdraw, 5))
    expect(error).toMatchObject({ code: 'application', data: { short: 4 }, mayHaveRun: true })
    expect([withdraw.isError(error), say.isError(error), withdraw.isError(null)]).toEqual([true, false, false])
    expect((await inbound).error.code).toBe('application')
    expect((await failureOf((await startHost({ pipeline: false })).request(server.addresses, withdraw, 5))).code).toBe(
      'no-response',
    )
  })

  test('an error received from a third peer is not passed on by accident', async () => {
    const [bank, agent] = [await startServer(), await startServer()]
    await bank.handle(withdraw, () => Promise.reject(withdraw.error({ short: 1 })))
    await agent.handle(withdraw, (amount) => agent.request(bank.addresses, withdraw, amount))
    expect((await failureOf((await startHost()).request(agent.addresses, withdraw, 5))).code).toBe('no-response')
  })

  test('a protocol served with libp2p.handle is reached over a plain stream', async () => {
    const server = await startServer()
    await server.libp2p.handle(say.id, async (stream) => {
      stream.send(Buffer.from('raw'))
      await stream.close()
    })
    expect(await (await startHost()).request(server.addresses, say, '')).toBe('raw')
  })

  test.each([true, false])('a large body does not hold up small calls (pipeline: %s)', async (pipeline) => {
    const server = await startServer()
    const large = defineProtocol({ id: '/large/1', codec: bytes(), maxResponseBytes: 2 ** 27, timeoutMs: 50_000 })
    await server.handle(large, () => new Uint8Array(2 ** 27))
    const client = await startHost({ pipeline })
    const started = Promise.withResolvers()
    let passedBytes = 0
    const proxy = await startProxy(server.addresses[0], (_direction, { length }) => {
      passedBytes += length
      if (passedBytes > 2 ** 20) started.resolve()
    })
    const bulk = client.request(proxy.address, large, new Uint8Array())
    await started.promise
    await client.request(server.id, echo, Uint8Array.of(1))
    expect(passedBytes).toBeLessThan(2 ** 26)
    expect((await bulk).length).toBe(2 ** 27)
  })
})
