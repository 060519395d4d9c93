import { once } from 'node:events'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { multiaddr } from '@multiformats/multiaddr'
import { afterAll, afterEach, beforeAll, expect, test, vi } from 'vitest'
import { WebSocket } from 'ws'
import { drained } from '../../protocols/connection/streams/flow-control.ts'
import { bytes, createHost, defineProtocol, json } from '../../src/index.ts'
import { echo, eventually, failureOf, portOf, startHost } from '../support/hosts.ts'
import { launch, projectRoot } from '../support/process.ts'
import { hello, PIPELINE_V3, RecordType, record } from '../support/raw-pipeline.ts'
import { connectRawYamux, FIN, line, MULTISTREAM, RST, SYN, yamuxHeader } from '../support/raw-yamux.ts'
import { openSocket } from '../support/sockets.ts'

const [PIPELINE_V1, PIPELINE_V2] = ['/peerline/pipeline/1.0.0', '/peerline/pipeline/2.0.0']
const [BIND, CALL, ITEM, CANCEL, OPEN, METADATA] = [1, 3, 6, 10, 12, 13]
const MAX_ROUNDS = 2000
const [DATA, WINDOW, PING] = [0, 1, 2]
const latin1 = (text) => Buffer.from(text, 'latin1')
const repeated = (count, make) => Buffer.concat(Array.from({ length: count }, (_, index) => make(index)))
const frame = (id, flags, body) => Buffer.concat([yamuxHeader(DATA, flags, id, body.length), body])
const proposal = (protocol) => latin1(MULTISTREAM + line(protocol))
const pipelineFrame = (type, id, body = Buffer.alloc(0)) =>
  Buffer.concat([Buffer.from(new Uint32Array([type << 24, id, 9000, body.length]).buffer).swap32(), body])

const victim = launch(process.execPath, ['--max-old-space-size=256', join(projectRoot, 'test/abuse/victim.js')])
const addresses = []
beforeAll(async () => void addresses.push(...JSON.parse(await victim.nextLine()).map((text) => multiaddr(text))))
afterAll(() => victim.stop())

/** A new honest peer is served, on its default deadline. */
async function expectService() {
  await using honest = await createHost()
  expect(await honest.request(addresses[0], echo, Uint8Array.of(1))).toEqual(Uint8Array.of(1))
  expect(victim.stderr()).toBe('')
}
afterEach(expectService)

/**
 * Sends batches as fast as they are taken, for `rounds` and then until an honest peer has been served beside them.
 * It stops if the victim hangs up.
 */
async function flood({ secured }, rounds, batch) {
  let lastRound = MAX_ROUNDS
  const sending = (async () => {
    for (let round = 0; round < lastRound && secured.status === 'open'; round++) {
      if (!secured.send(batch(round))) await drained(secured).catch(() => {})
      await new Promise(setImmediate)
    }
  })()
  await expectService().finally(() => {
    lastRound = rounds
  })
  await sending
}

/** Resolves once the victim has worked through all that was sent, or has hung up. */
async function caughtUp(peer) {
  if (peer.secured.status === 'open') peer.secured.send(yamuxHeader(PING, SYN, 0, 7))
  await vi.waitFor(
    () =>
      expect(
        peer.secured.status !== 'open' || peer.frames.some(({ type, flags }) => type === PING && flags === 2),
      ).toBe(true),
    { timeout: 55_000 },
  )
}

test('a length prefix of gigabytes is refused before any body comes', async () => {
  const peer = await connectRawYamux(addresses[0])
  peer.send(1, SYN, `${MULTISTREAM}${line('/varint')}\xff\xff\xff\xff\x7f`)
  await peer.flagged(1, RST)
})

test.each([
  ['/json', '['.repeat(1_000_000)],
  ['/json', `${'['.repeat(400_000)}${']'.repeat(400_000)}`],
  ['/cbor', '\x81'.repeat(1_000_000)],
  ['/cbor', '\xc2'.repeat(1_000_000)],
  ['/cbor', '\x9b\x00\x00\x00\x10\x00\x00\x00\x00'],
])('deep or endless nesting in %s is undecodable (case %#)', async (id, body) => {
  const request = (await startHost()).request(addresses[0], defineProtocol({ id, codec: bytes() }), latin1(body))
  expect((await failureOf(request)).code).toBe('undecodable')
})

test.each([
  ['/json', '{"__proto__":{"polluted":1}}'],
  ['/cbor', '\xa1\x69__proto__\xa1\x68polluted\x01'],
])('a __proto__ key in %s stays data', async (id, body) => {
  const client = await startHost()
  expect(
    latin1(body).equals(await client.request(addresses[0], defineProtocol({ id, codec: bytes() }), latin1(body))),
  ).toBe(true)
  expect(await client.request(addresses[0], defineProtocol({ id: '/polluted', codec: json() }), null)).toEqual([])
})

test('a byte a second does not stretch the deadline', async () => {
  const peer = await connectRawYamux(addresses[0])
  peer.send(1, SYN, MULTISTREAM + line('/brief'))
  const isReset = () => peer.frames.some(({ id, flags }) => id === 1 && flags & RST)
  for (let second = 0; second < 8 && !isReset(); second++) {
    peer.send(1, 0, 'x')
    await sleep(1000)
  }
  expect(isReset()).toBe(true)
})

test('a peer that asks for 100 large replies and reads none harms nobody', async () => {
  const peer = await connectRawYamux(addresses[0])
  peer.secured.sendPause()
  const request = (id) => Buffer.concat([frame(id, SYN | FIN, proposal('/large')), yamuxHeader(WINDOW, 0, id, 2 ** 30)])
  peer.secured.send(repeated(100, (index) => request(2 * index + 1)))
  await expectService()
  peer.connection.abort(new Error('done'))
})

test('a peer that pings and never reads is cut off', async () => {
  const peer = await connectRawYamux(addresses[0])
  peer.secured.sendPause()
  const pings = repeated(5000, () => yamuxHeader(PING, SYN, 0, 1))
  await flood(peer, 1000, () => pings)
  await eventually(() => expect(peer.secured.status).not.toBe('open'))
})

test.each([
  ['streams', (id) => frame(id, SYN, proposal('/slow'))],
  [
    'streams that are reset at once',
    (id) => Buffer.concat([yamuxHeader(WINDOW, SYN, id, 0), yamuxHeader(WINDOW, RST, id, 0)]),
  ],
  [
    'requests that are reset at once',
    (id) => Buffer.concat([frame(id, SYN | FIN, proposal('/slow')), yamuxHeader(WINDOW, RST, id, 0)]),
  ],
])('a flood of %s leaves room for an honest peer', async (_name, frames) => {
  const peer = await connectRawYamux(addresses[0])
  await flood(peer, 10, (round) => repeated(1000, (index) => frames(2 * (round * 1000 + index) + 1)))
  peer.connection.abort(new Error('done'))
})

/** Metadata of nearly the largest size, in the form that costs most to parse. */
const manyKeys = latin1(JSON.stringify(Object.fromEntries(Array.from({ length: 750 }, (_, key) => [`k${key}`, '']))))
const callAndCancel = (id) => [pipelineFrame(CALL, id), pipelineFrame(CANCEL, id)]
const emptyMessages = (id) => repeated(1000, () => pipelineFrame(ITEM, id))

test.each([
  ['calls and cancels, in version 1', PIPELINE_V1, '/slow', 1000, callAndCancel],
  ['calls and cancels', PIPELINE_V2, '/slow', 1000, callAndCancel],
  [
    'calls with metadata',
    PIPELINE_V2,
    '/slow',
    10,
    (id) => [pipelineFrame(METADATA, 0, manyKeys), pipelineFrame(CALL, id)],
  ],
  ['uploads and cancels', PIPELINE_V2, '/unread', 1000, (id) => [pipelineFrame(OPEN, id), pipelineFrame(CANCEL, id)]],
  ['uploads that nobody reads', PIPELINE_V2, '/unread', 4, (id) => [pipelineFrame(OPEN, id), emptyMessages(id)]],
])('a flood of pipelined %s leaves room for an honest peer', async (_name, version, protocol, perRound, framesOf) => {
  const peer = await connectRawYamux(addresses[0])
  peer.secured.send(frame(1, SYN, Buffer.concat([proposal(version), pipelineFrame(BIND, 0, latin1(protocol))])))
  await eventually(() => expect(peer.received(1)).toContain(version))
  const batch = (round) => repeated(perRound, (index) => Buffer.concat(framesOf(round * perRound + index + 1)))
  await flood(peer, 100, (round) => frame(1, 0, batch(round)))
  await caughtUp(peer)
})

test.each([
  ['a handler that never reads', '/ipfs/id/1.0.0'],
  ['a handler that waits for a whole message', '/ipfs/id/push/1.0.0'],
  ['a request', echo.id],
  ['an upload that nobody reads', '/unread'],
])('millions of one-byte frames for %s do not fill the heap', async (_name, protocol) => {
  const peer = await connectRawYamux(addresses[0])
  peer.secured.send(frame(1, SYN, proposal(protocol)))
  const dribble = repeated(5000, () => frame(1, 0, Buffer.of(1)))
  await flood(peer, 600, () => dribble)
  await caughtUp(peer)
})

test('handshakes sent as one-byte WebSocket messages do not fill the heap', async () => {
  const masked = Buffer.from([0x82, 0x81, 0, 0, 0, 0, 1])
  const dribble = repeated(65_000, () => masked)
  const stall = async () => {
    const websocket = new WebSocket(`ws://127.0.0.1:${portOf(addresses[1])}`).on('error', () => {})
    const [[{ socket }]] = await Promise.all([once(websocket, 'upgrade'), once(websocket, 'open')])
    websocket.send(latin1(`${MULTISTREAM}${line('/noise')}\xff\xff`))
    await once(websocket, 'message')
    socket.write(dribble)
    websocket.ping()
    await new Promise((resolve) => websocket.on('pong', resolve).on('close', resolve))
    return websocket
  }
  const websockets = await Promise.all(Array.from({ length: 50 }, stall))
  await expectService()
  for (const websocket of websockets) websocket.terminate()
})

test('a flood of connections that never finish leaves room for an honest peer', async () => {
  for (let count = 0; count < 4500; count++)
    (await openSocket(addresses[0])).resume().write(latin1(`${MULTISTREAM}${line('/noise')}\xff\xff`))
  await expectService()
})

/** Starts a session that calls `protocol` again and again, and never acknowledges a byte. */
async function callWithoutAcknowledging(connection, session, protocol, count) {
  const stream = await connection.newStream(PIPELINE_V3)
  stream.addEventListener('message', () => {})
  const calls = repeated(count, (index) => pipelineFrame(CALL, index + 1))
  const body = Buffer.concat([pipelineFrame(BIND, 0, latin1(protocol)), calls])
  stream.send(Buffer.concat([hello(session), record(RecordType.DATA, { body })]))
  return stream
}

test('sessions that read everything and acknowledge nothing do not fill the memory', async () => {
  const connection = await (await startHost()).connect(addresses[0])
  for (const [session, protocol] of ['/large', '/large', echo.id, '/unknown'].entries()) {
    await callWithoutAcknowledging(connection, session, protocol, 200_000)
  }
  await sleep(2000)
})

test('sessions that are hoarded and left to wait do not fill the memory', async () => {
  for (let peer = 0; peer < 12; peer++) {
    const connection = await (await startHost()).connect(addresses[0])
    for (let session = 0; session < 120; session++) {
      const stream = await callWithoutAcknowledging(connection, session, session % 10 === 0 ? '/large' : echo.id, 20)
      await once(stream, 'message')
      stream.abort(new Error('left to wait'))
    }
  }
})

test('a session that pings and never reads does not fill the memory', async () => {
  const peer = await connectRawYamux(addresses[0])
  peer.secured.send(frame(1, SYN, Buffer.concat([proposal(PIPELINE_V3), hello(1)])))
  const pings = frame(
    1,
    0,
    repeated(5000, () => record(RecordType.PING)),
  )
  await flood(peer, 600, () => pings)
  await caughtUp(peer)
})
