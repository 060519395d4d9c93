/** Both ends of a call, on the pipeline and on plain streams, down to real handlers and real pending calls. */
import assert from 'node:assert/strict'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { yamux } from '@libp2p/yamux'
import { Emitter } from '../../../core/emitter.ts'
import { encodeVarint } from '../../../core/encoding/varint.ts'
import { BytePool } from '../../../protocols/calls/limits/byte-pool.ts'
import { MessageIterator } from '../../../protocols/calls/model/message-iterator.ts'
import { OutboundCall } from '../../../protocols/calls/model/outbound-call.ts'
import { PendingCalls } from '../../../protocols/calls/model/pending-calls.ts'
import { createRoute, Responder } from '../../../protocols/calls/model/responder.ts'
import { SourceReader } from '../../../protocols/calls/model/source-reader.ts'
import { PipelineQueues } from '../../../protocols/calls/pipeline-queues.ts'
import { PlainQueues } from '../../../protocols/calls/plain-queues.ts'
import { StreamCarrier } from '../../../protocols/calls/wires/pipeline/carrier.ts'
import { FrameReader } from '../../../protocols/calls/wires/pipeline/frame-reader.ts'
import { encodeLimits, PART_BYTES } from '../../../protocols/calls/wires/pipeline/frames.ts'
import { PipelineServer } from '../../../protocols/calls/wires/pipeline/server.ts'
import { VERSIONS } from '../../../protocols/calls/wires/pipeline/versions.ts'
import { plainHandler } from '../../../protocols/calls/wires/plain/server.ts'
import { YamuxSession } from '../../../protocols/connection/muxer/yamux-session.ts'
import { opening } from '../../../protocols/connection/negotiation/multistream.ts'
import {
  defineDuplexProtocol,
  defineProtocol,
  defineStreamingProtocol,
  defineUploadProtocol,
  json,
  PeerlineError,
} from '../../../src/common.ts'
import { collect } from '../../support/format-samples.ts'
import { FrameType, writeHeader } from '../../support/raw-pipeline.ts'
import { ACK, FIN, RST, SYN, yamuxHeader } from '../../support/raw-yamux.ts'
import { refusal } from '../engine.ts'
import { MemoryStream } from '../memory-stream.ts'
import { EDGE_NUMBERS, mutateBytes, mutateList } from '../mutate.ts'
import { peer } from '../samples.ts'

const { BIND, LIMITS, CALL, MORE, REPLY, ITEM, END, FAILURE, REFUSAL, CANCEL, CREDIT, OPEN, METADATA } = FrameType
const { BLOCKED, SPARE, TAKEN, CLOSING } = FrameType
const shared = { codec: json(), maxRequestBytes: 200_000, maxResponseBytes: 200_000, timeoutMs: 60_000 }
const single = defineProtocol({ id: '/single', ...shared })
const prefixed = defineProtocol({ id: '/prefixed', framing: 'varint', ...shared })
const streamed = defineStreamingProtocol({ id: '/streamed', ...shared })
const upload = defineUploadProtocol({ id: '/upload', ...shared })
const duplex = defineDuplexProtocol({ id: '/duplex', ...shared })
/** A varint length, where 0 stands for an error. */
const ownFraming = {
  async read(reader) {
    const length = await reader.readVarint()
    return length === 0 ? { code: 'refused' } : reader.readBytes(length)
  },
  write: (body) => [encodeVarint(body.length), body],
  writeError: () => Uint8Array.of(0),
}
const framed = defineStreamingProtocol({ id: '/framed', framing: ownFraming, ...shared })
const PROTOCOLS = [single, prefixed, streamed, upload, duplex, framed]
const versionOf = (random) => random.pick([VERSIONS[0], ...VERSIONS.slice(0, 2), ...VERSIONS])
const hostOf = (incomingBytes) => ({ incomingBytes, middlewareFor: () => [] })
const carrierOf = (stream, isLazy = false) => new StreamCarrier({ stream, isLazy }, connection)
const connection = { remotePeer: peer }
const LARGE = Buffer.from(JSON.stringify('x'.repeat(2 * PART_BYTES)))

const bodyOf = (random) => (random.chance(0.1) ? LARGE : Buffer.from(random.pick(['"hi"', '"hi"', '"hold"', '"fail"'])))

/** A message, which {@link partsOf} cuts into frames. */
const message = (type, id, body = Buffer.alloc(0), fields = {}) => [{ type, id, body, fields }]

function partsOf({ type, id, body, fields }, { firstPartBytes }) {
  const base = { reason: 0, channel: 0, id, value: 0, ...fields }
  const frames = [{ ...base, type, size: body.length, payload: body.subarray(0, firstPartBytes) }]
  for (let start = firstPartBytes; start < body.length; start += PART_BYTES) {
    const payload = body.subarray(start, start + PART_BYTES)
    frames.push({ ...base, type: MORE, size: payload.length, payload })
  }
  return frames
}

/** What a sender says of its credit, now and then. */
const creditReports = (random, id) =>
  random.chance(0.3) ? message(random.pick([BLOCKED, SPARE]), id, undefined, { value: random.pick([4, 150_000]) }) : []

/** Reorders, repeats and drops the frames of a valid exchange, changes their fields, and now and then their bytes. */
function onWire(random, messages, version) {
  const frames = messages.flatMap((each) => partsOf(each, version))
  const changed = (frame = frames[0]) => {
    const field = random.pick(['type', 'reason', 'channel', 'id', 'value', 'size', 'payload'])
    if (field !== 'payload') return [{ ...frame, [field]: random.pick([random.below(18), random.pick(EDGE_NUMBERS)]) }]
    const payload = mutateBytes(random, frame.payload.subarray(0, 100))
    return [{ ...frame, payload, size: payload.length }]
  }
  const parts = mutateList(random, frames, changed)
    .slice(0, 60)
    .flatMap((frame) => {
      const head = Buffer.alloc(16)
      writeHeader(head, 0, frame)
      return [random.chance(0.02) ? mutateBytes(random, head) : head, frame.payload]
    })
  return Buffer.concat(parts)
}

/** Runs `serve` on a responder with handlers, then checks that every call has ended and given its bytes back. */
async function withResponder(serve) {
  const [events, outcomes] = [new Emitter(), []]
  events.on('response:sent', ({ protocol }) => outcomes.push(`answered ${protocol}`))
  events.on('inbound:failure', ({ error }) => outcomes.push(error))
  const responder = new Responder(new PendingCalls('inbound', events), 1_000_000)
  for (const protocol of PROTOCOLS) {
    const handler = (request, { signal, metadata }) => {
      if (metadata.user) outcomes.push('had metadata')
      if (protocol.uploading) return protocol.streaming ? request : collect(request)
      if (request === 'fail') throw protocol.error(request)
      if (request === 'hold') return new Promise((_, reject) => signal.addEventListener('abort', reject))
      return protocol.streaming ? Array(10).fill(request) : request
    }
    responder.routes.set(protocol.id, createRoute(protocol, handler, { maxInFlight: 2 }))
  }
  const stream = await serve(responder)
  await nextTurn()
  const { pending, incomingBytes, outgoingBytes } = responder
  assert.deepEqual([pending.calls.size, incomingBytes.usedBytes, outgoingBytes.usedBytes], [0, 0, 0])
  return [...outcomes.map((outcome) => (outcome instanceof Error ? refusal(outcome) : outcome)), ...stream.refusals]
}

/** Starts a call through a wire's queues, and gives its outcome. */
function startCall(queues, id, protocol, settings = {}) {
  const router = { pending: new PendingCalls('outbound', new Emitter()), route: (call) => queues.add(call) }
  const outcome = Promise.withResolvers()
  const request = protocol.uploading ? new SourceReader(['hi', 'hi']) : 'hi'
  const call = new OutboundCall(router, id, { peer }, protocol, request, settings, outcome)
  call.start()
  if (protocol.streaming) void collect(new MessageIterator({ read: () => call.readReply() }))
  return outcome.promise.then(() => `replied ${protocol.id}`, refusal)
}

/** Every pipeline ends by being closed, which is no refusal of its frames. */
const unlessClosed = (outcomes) => outcomes.filter((outcome) => !outcome.startsWith('connection-closed'))

/** What a caller sends for one call, on one of the channels that `pipelineServer` binds. */
function callFrames(random, id, { namesShape }) {
  const channel = random.pick([0, 0, 0, 1, 1, 2, 3, 3, 4])
  const fields = { value: 60_000, channel, reason: channel === 0 ? 1 : namesShape && channel % 3 === 1 ? 0x80 : 0 }
  const metadata = random.chance(0.3) ? message(METADATA, 0, Buffer.from('{"user":"ada"}')) : []
  const ending = random.chance(0.6)
    ? message(random.pick([CANCEL, CREDIT, CREDIT, CREDIT]), id, undefined, { value: 1e6 })
    : []
  if (channel < 3) return [...metadata, ...message(CALL, id, bodyOf(random), fields), ...ending]
  const items = random.some(3, () => [...creditReports(random, id), ...message(ITEM, id, bodyOf(random))]).flat()
  const last = random.chance(0.8) ? message(END, id) : message(FAILURE, id, bodyOf(random))
  return [...metadata, ...message(OPEN, id, undefined, fields), ...items, ...last, ...ending]
}

const pipelineServer = {
  name: 'pipeline-server',
  quickCases: 600,
  reaches: [
    ...[/answered .single/, /answered .streamed/, /answered .upload/, /answered .duplex/, /had metadata/],
    ...[/^application/, /^aborted/, /^throttled/, /^too-large/, /in use/, /metadata that/],
  ],
  async run(random) {
    const binds = ['/new\n/single', '/streamed', '/unknown', '/upload', '/duplex'].flatMap((ids, channel) =>
      message(BIND, 0, Buffer.from(ids), { channel }),
    )
    const version = versionOf(random)
    const calls = random.some(8, (index) => callFrames(random, index + 1, version))
    const outcomes = await withResponder(async (responder) => {
      const stream = new MemoryStream('inbound', version.id)
      const serving = new PipelineServer(carrierOf(stream), version, hostOf(responder.incomingBytes), responder).ended
      await stream.feed(random, onWire(random, binds.concat(...calls), version))
      stream.end(random)
      await serving
      const isAnswer = ({ type }) =>
        [LIMITS, REPLY, ITEM, END, FAILURE, REFUSAL, CREDIT, BLOCKED].includes(FrameType[type.toUpperCase()])
      new FrameReader({ accept: (head) => assert(isAnswer(head)) ?? false }, version.firstPartBytes).push(
        stream.written,
      )
      return stream
    })
    return unlessClosed(outcomes)
  },
}

const pipelineCaller = {
  name: 'pipeline-caller',
  quickCases: 600,
  reaches: [
    ...[/replied .single/, /replied .streamed/, /replied .upload/, /replied .duplex/],
    ...[/^application/, /^refused/, /^too-large/, /a rate/, /too long/],
  ],
  async run(random) {
    const version = versionOf(random)
    const stream = new MemoryStream('outbound', version.id)
    const isLazy = random.chance(0.3)
    const leave = (call) => call.fail(new PeerlineError('unsupported-protocol', 'left to a plain stream'))
    const pool = new BytePool(random.pick([100_000, 100_000_000]))
    const fallbacks = { onUnserved: leave, onUnspoken: leave, onRefused() {} }
    const queues = new PipelineQueues(carrierOf(stream, isLazy), version, hostOf(pool), fallbacks)
    // The first four calls bind a channel each, and the others wait for its limits.
    const protocols = [single, streamed, upload, duplex, single, single]
    const settings = () => ({ whenThrottled: random.pick(['wait', 'fail']) })
    const outcomes = protocols.map((protocol, index) => startCall(queues, index + 1, protocol, settings()))
    const limits = Buffer.from(encodeLimits({ maxInFlight: 100, perSecond: 1000, burst: 10 }))
    const answers = protocols.flatMap(({ streaming, uploading }, index) => {
      const id = index + 1
      const credit = uploading ? message(CREDIT, id, undefined, { value: random.pick([1, 1e6]) }) : []
      const fields = { reason: random.below(10), channel: random.below(2) }
      if (random.chance(0.2)) return [...credit, ...message(REFUSAL, id, Buffer.from(random.pick(['', 'why'])), fields)]
      if (!streaming) return [...credit, ...message(random.pick([REPLY, REPLY, FAILURE]), id, bodyOf(random))]
      return [
        ...credit,
        ...random.some(3, () => [...creditReports(random, id), ...message(ITEM, id, bodyOf(random))]).flat(),
        ...message(END, id),
      ]
    })
    if (isLazy) await stream.feed(random, confirmationOf(random, stream.protocol))
    const closing = random.chance(0.1) ? [...message(TAKEN, 1 + random.below(4)), ...message(CLOSING, 0)] : []
    await stream.feed(random, onWire(random, [...message(LIMITS, 0, limits), ...closing, ...answers], version))
    stream.end(random)
    const settled = await Promise.all(outcomes)
    assert.equal(pool.usedBytes, 0)
    return unlessClosed([...settled, ...stream.refusals])
  },
}

const confirmationOf = (random, id) => (random.chance(0.7) ? opening(id) : mutateBytes(random, opening(id)))

/** One message for a plain stream, whose length may lie. */
function plainMessage(random, { framing }) {
  const body = bodyOf(random)
  const length = random.chance(0.1) ? random.pick(EDGE_NUMBERS) : body.length
  const bytes = Buffer.concat([...(framing === 'eof' ? [] : [encodeVarint(length)]), body])
  return body === LARGE || random.chance(0.5) ? bytes : mutateBytes(random, bytes)
}

const plainMessages = (random, protocol, hasMany) => random.some(hasMany ? 3 : 1, () => plainMessage(random, protocol))

const plainServer = {
  name: 'plain-server',
  quickCases: 500,
  reaches: [...PROTOCOLS.map(({ id }) => RegExp(`answered ${id}`)), /^too-large/, /ended after/, /JSON/],
  run: (random) =>
    withResponder(async (responder) => {
      const protocol = random.pick(PROTOCOLS)
      const stream = new MemoryStream('inbound', protocol.id)
      const serving = plainHandler(responder, responder.routes.get(protocol.id))(stream, connection)
      await stream.feed(random, Buffer.concat(plainMessages(random, protocol, protocol.uploading)))
      stream.end(random)
      await nextTurn()
      stream.onTransportClosed()
      await serving
      return stream
    }),
}

const openerOf = (open, known = () => {}) => ({ open, known, forget() {}, hasAnswered() {}, hasMiddleware() {} })
const notConfirmed = () => Promise.reject(new PeerlineError('unsupported-protocol', 'not confirmed'))

const plainCaller = {
  name: 'plain-caller',
  quickCases: 500,
  reaches: [...PROTOCOLS.map(({ id }) => RegExp(`replied ${id}`)), /^too-large/, /ended after/, /^unsupported/],
  async run(random) {
    const protocol = random.pick(PROTOCOLS)
    const stream = new MemoryStream('outbound', protocol.id)
    const offers = [{ stream, isLazy: true }]
    const queues = new PlainQueues(
      connection,
      openerOf(async () => offers.pop() ?? notConfirmed()),
    )
    const outcome = startCall(queues, 1, protocol)
    const replies = plainMessages(random, protocol, protocol.streaming)
    await stream.feed(random, Buffer.concat([confirmationOf(random, protocol.id), ...replies]))
    stream.end(random)
    return [await outcome, ...stream.refusals]
  },
}

/** One stream's bytes as yamux frames, cut at random and ended by a FIN or a reset. */
function yamuxFrames(random, id, firstFlag, bytes) {
  const cuts = [
    0,
    ...random.some(2, () => random.below(bytes.length + 1)).filter(() => random.chance(0.5)),
    bytes.length,
  ]
  const frames = cuts
    .sort((a, b) => a - b)
    .slice(1)
    .map((end, index) =>
      Buffer.concat([yamuxHeader(0, index ? 0 : firstFlag, id, end - cuts[index]), bytes.subarray(cuts[index], end)]),
    )
  return [...frames, yamuxHeader(1, random.pick([FIN, FIN, FIN, RST, 0]), id, random.pick([0, 1000]))]
}

/** A real session, on which the peer both calls and answers. */
const shortStreams = {
  name: 'short-streams',
  quickCases: 400,
  reaches: [/answered .single/, /answered .prefixed/, /replied .single/, /replied .prefixed/, /^too-large/, /^aborted/],
  async run(random) {
    const replies = []
    const served = await withResponder(async (responder) => {
      const handlers = new Map(
        [...responder.routes].map(([id, route]) => [id, { handler: plainHandler(responder, route) }]),
      )
      const getHandler = (id) => handlers.get(id) ?? assert.fail('no handler')
      const registrar = { getHandler, getMiddleware: () => [], getProtocols: () => [...handlers.keys()] }
      const link = new MemoryStream('inbound')
      const muxer = new YamuxSession(link, yamux({ enableKeepAlive: false })(), registrar)
      const open = { ...connection, muxer, status: 'open' }
      muxer.shortStreams.connection = open
      muxer.addEventListener('stream', ({ detail }) => getHandler(detail.protocol).handler(detail, open))
      const protocols = [single, prefixed]
      const known = [...protocols]
      const queues = new PlainQueues(
        open,
        openerOf(notConfirmed, () => known.shift()?.id),
      )
      const calls = protocols.map((protocol, index) => startCall(queues, index + 1, protocol))
      const exchange = (id, flag, protocol) =>
        yamuxFrames(
          random,
          id,
          flag,
          Buffer.concat([confirmationOf(random, protocol.id), plainMessage(random, protocol)]),
        )
      const frames = [
        ...protocols.flatMap((protocol, index) => exchange(2 * index + 2, ACK, protocol)),
        ...random.some(4, (index) => exchange(2 * index + 1, SYN, random.pick([single, prefixed, streamed]))).flat(),
      ]
      await link.feed(
        random,
        Buffer.concat(mutateList(random, frames, (frame = frames[0]) => [mutateBytes(random, frame.subarray(0, 100))])),
      )
      link.onTransportClosed()
      replies.push(...(await Promise.all(calls)))
      assert.equal(muxer.streams.length, 0)
      return { refusals: [] }
    })
    return [...served, ...replies]
  },
}

export default [pipelineServer, pipelineCaller, plainServer, plainCaller, shortStreams]
