/** Version 3 as docs/pipeline.md gives it, spoken by stock js-libp2p with none of the product's code. */
import { byteStream } from '@libp2p/utils'
import { expect, test, vi } from 'vitest'
import { defineProtocol, defineStreamingProtocol, text } from '../../../../src/index.ts'
import { eventually, startServer, startStock } from '../../../support/hosts.ts'
import { blocksOf } from '../../../support/pages.ts'
import { FrameType, frame, hello, PIPELINE_V3, RecordType, record } from '../../../support/raw-pipeline.ts'
import { holdingHandler } from '../pair.ts'

const { BIND, CALL, ITEM, END, CREDIT, BLOCKED, TAKEN, CLOSING, LIMITS, REPLY } = FrameType
const say = defineProtocol({ id: '/say/1', codec: text() })
const bindAndCall = (fields) =>
  Buffer.concat([frame(BIND, {}, say.id), frame(CALL, { id: 1, value: 10_000, ...fields })])
const data = (body, value = 0) => record(RecordType.DATA, { body, value })

async function openPath(node, server, ...records) {
  const stream = await node.dialProtocol(server.addresses[0], PIPELINE_V3)
  const io = byteStream(stream)
  const read = async (count) =>
    count === 0 ? Buffer.alloc(0) : Buffer.from((await io.read({ bytes: count })).subarray())
  const nextRecord = async () => {
    const header = await read(12)
    return { type: header[0], value: header.readUInt32BE(4), body: await read(header.readUIntBE(1, 3)) }
  }
  let unread = Buffer.alloc(0)
  /** Gives the type and the value of the next frame. */
  const nextFrame = async () => {
    while (unread.length === 0) unread = (await nextRecord()).body
    const [type, value] = [unread[0], unread.readUInt32BE(8)]
    unread = unread.subarray(16 + unread.readUInt32BE(12))
    return [type, value]
  }
  const write = (...parts) => io.write(Buffer.concat(parts))
  if (records.length > 0) await write(...records)
  return { stream, read, write, nextRecord, nextFrame }
}

async function startWith(protocol, handler, options) {
  const server = await startServer({ closeTimeoutMs: 0, ...options })
  await server.handle(protocol, handler)
  return { server, node: await startStock() }
}

test("has the specification's own session", async () => {
  const handler = vi.fn((request) => request.toUpperCase())
  const { server, node } = await startWith(say, handler)
  for (const { code } of blocksOf('docs/pipeline.md').slice(2)) {
    const path = await openPath(node, server)
    for (const line of code.trim().split('\n')) {
      const bytes = Buffer.from(line.slice(1).replace(/\s/g, ''), 'hex')
      if (line[0] === '>') await path.write(bytes)
      else expect((await path.read(bytes.length)).toString('hex')).toBe(bytes.toString('hex'))
    }
    await eventually(() => expect(handler).toHaveBeenCalled())
    path.stream.abort(new Error('cut'))
  }
  expect(handler).toHaveBeenCalledTimes(1)
})

test('another peer cannot resume a session, and a late path cannot take it back', async () => {
  const { calls, handler } = holdingHandler()
  const { server, node } = await startWith(say, handler)
  await openPath(node, server, hello(7), data(bindAndCall()))
  await eventually(() => expect(calls).toHaveLength(1))
  const stranger = await openPath(await startStock(), server, hello(7, 9))
  expect((await stranger.nextRecord()).type).toBe(RecordType.UNKNOWN)

  const newest = await openPath(node, server, hello(7, 2))
  expect(await newest.nextFrame()).toEqual([LIMITS, 0])
  const late = await openPath(node, server, hello(7, 1))
  await eventually(() => expect(late.stream.status).toBe('reset'))
  calls[0].answer('done')
  expect(await newest.nextFrame()).toEqual([REPLY, 0])
})

test('a session that has ended does not start again when its first bytes come late', async () => {
  const handler = vi.fn(String)
  const { server, node } = await startWith(say, handler)
  const first = await openPath(node, server, hello(7), data(bindAndCall()), record(RecordType.END))
  await eventually(() => expect(first.stream.status).toBe('reset'))
  const late = await openPath(node, server, hello(7), data(bindAndCall()))
  expect(await late.nextRecord()).toMatchObject({ type: RecordType.UNKNOWN, value: 0 })
  expect(handler).toHaveBeenCalledTimes(1)
})

test('a message waits until the credit covers all of it', async () => {
  const { server, node } = await startWith(defineStreamingProtocol({ id: say.id, codec: text() }), () => ['four'])
  const start = Buffer.concat([bindAndCall({ reason: 128 }), frame(CREDIT, { id: 1, value: 259 })])
  const path = await openPath(node, server, hello(7), data(start))
  expect([await path.nextFrame(), await path.nextFrame()]).toEqual([
    [LIMITS, 0],
    [BLOCKED, 4],
  ])
  await path.write(data(frame(CREDIT, { id: 1, value: 1 }), start.length))
  expect([await path.nextFrame(), await path.nextFrame()]).toEqual([
    [ITEM, 0],
    [END, 0],
  ])
})

test('a closing host names the calls that it took, and runs no other', async () => {
  const { calls, handler } = holdingHandler()
  const { server, node } = await startWith(say, handler, { closeTimeoutMs: 50_000 })
  const path = await openPath(node, server, hello(7), data(bindAndCall()))
  await path.nextFrame()
  const closing = server.close()
  expect([await path.nextFrame(), await path.nextFrame()]).toEqual([
    [TAKEN, 0],
    [CLOSING, 0],
  ])
  await path.write(data(frame(CALL, { id: 2, value: 10_000 }), bindAndCall().length), record(RecordType.PING))
  await path.nextRecord()
  calls[0].answer('')
  expect([await path.nextFrame(), calls.length]).toEqual([[REPLY, 0], 1])
  await closing
})

test('the ninth waiting session of a peer ends its oldest', async () => {
  const { calls, handler } = holdingHandler()
  const { server, node } = await startWith(say, handler)
  for (let session = 0; session < 9; session++) {
    const path = await openPath(node, server, hello(session), data(bindAndCall()))
    await path.nextFrame()
    path.stream.abort(new Error('cut'))
  }
  await eventually(() => expect(calls[0].context.signal.reason?.cause.message).toContain('too many sessions'))
  expect(calls.slice(1).some(({ context }) => context.signal.aborted)).toBe(false)
})

test.each([
  ['no HELLO', [data(bindAndCall())]],
  ['a second HELLO', [hello(7), hello(7, 1)]],
  ['a gap', [hello(7), data(bindAndCall(), 1)]],
  ['an acknowledgement of bytes never sent', [hello(7), record(RecordType.PING, { received: 1 })]],
])('a path is reset for %s', async (_name, records) => {
  const handler = vi.fn(String)
  const { server, node } = await startWith(say, handler)
  const { stream } = await openPath(node, server, ...records)
  await eventually(() => expect(stream.status).toBe('reset'))
  expect(handler).not.toHaveBeenCalled()
})
