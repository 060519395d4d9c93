/** The actions in which the engine meets users' code: sources, loops, interceptors and `close()`. */
import assert from 'node:assert/strict'
import { createReadStream } from 'node:fs'
import { Readable } from 'node:stream'
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import {
  bytes,
  createHost,
  defineDuplexProtocol,
  defineProtocol,
  defineStreamingProtocol,
  defineUploadProtocol,
  PeerlineError,
} from '../../../../src/index.ts'
import { collect } from '../../../support/format-samples.ts'
import { LOOPBACK } from '../../../support/hosts.ts'
import { CLOSING_CALLERS } from './expected.ts'
import { message, readLabel, times, untilAborted } from './messages.ts'
import { LABEL_BYTES } from './programs.ts'
import { SOURCES } from './sources.ts'

const KIB = 1024
const PATIENCE_MS = 20_000
const DEFINERS = {
  single: defineProtocol,
  stream: defineStreamingProtocol,
  upload: defineUploadProtocol,
  duplex: defineDuplexProtocol,
}
const BYTE = Uint8Array.of(1)
const FAILURE = new PeerlineError('aborted', 'the interceptor gave up', { mayHaveRun: true })
const forever = () => new Promise(() => {})
const ended = (call, outcome) => ({ call, outcome, mayHaveRun: true })

async function inTime(what, promise) {
  const patience = new AbortController()
  const late = sleep(PATIENCE_MS, undefined, patience).then(() => assert.fail(`${what} hangs`))
  return Promise.race([promise, late]).finally(() => patience.abort())
}

/** Makes a call of any shape, and gives its reply or the list of its replies. */
function callWith({ client, address }, protocol, request, { interceptors, ...options } = {}) {
  const outcome = client.client({ method: protocol }, address, { interceptors }).method(request, options)
  return protocol.streaming ? collect(outcome) : outcome
}

const smallRequest = (protocol, body = BYTE) => (protocol.uploading ? [body] : body)

/** Serves a new protocol that has one place at each end, and adds the probe that needs both once the program is over. */
async function serve(world, name, shape, handler, { definition, ...options } = {}) {
  const framing = shape === 'single' ? world.framing : 'varint'
  const protocol = world.define(DEFINERS[shape], { framing, maxStreams: 1, ...definition })
  const answer = (request, context) => (world.isProbing ? (protocol.streaming ? [] : BYTE) : handler(request, context))
  await world.server.handle(protocol, answer, { maxInFlight: 1, ...options })
  const probe = () => callWith(world, protocol, smallRequest(protocol), { timeoutMs: PATIENCE_MS })
  world.probes.push(() => probe().catch(({ message }) => assert.fail(`a place of ${name} is still held: ${message}`)))
  return protocol
}

/** Makes a handler of any shape from a generator. Where there is one reply, that is the count of what it yields. */
function handlerOf(world, shape, name, work) {
  async function* run(request, context) {
    const close = world.opened(`the handler of ${name}`)
    try {
      yield* work(request, context)
    } finally {
      close()
    }
  }
  if (shape === 'stream' || shape === 'duplex') return run
  return async (request, context) => Uint8Array.of((await collect(run(request, context))).length)
}

/** What a source asks for its messages. */
function script(call, count, thenIt) {
  let index = 0
  return async () => {
    if (index < count) return message(call, 128, index++)
    if (thenIt === 'fails') throw new Error('the source broke')
    return thenIt === 'stalls' ? forever() : undefined
  }
}

/** A server of the action's own, and the way to call it. */
async function otherServer(world, options) {
  const server = await createHost({ listen: [LOOPBACK], ...options })
  world.otherHosts.push(server)
  return { server, client: world.way === 'local' ? server : world.client, address: server.addresses[0] }
}

/** Each is given the promise that the handler is at work, and what it may answer or throw. */
const INTERCEPTORS = {
  'throws first': ({ failure }) => Promise.reject(failure),
  'throws meanwhile': ({ next, atWork, failure }) => Promise.race([next(), atWork.then(() => Promise.reject(failure))]),
  'answers meanwhile': ({ next, atWork, fallback }) => Promise.race([next(), atWork.then(() => fallback)]),
  repeats: ({ next }) => next().catch(() => next()),
  'goes on too late'({ next, failure, world }) {
    const close = world.opened('a late next()')
    const onLate = () => world.faults.push(new Error('a late next() did not reject'))
    void nextTurn()
      .then(next)
      .then(onLate, () => {})
      .finally(close)
    throw failure
  },
}

export const USER_CODE_ACTIONS = {
  async source(world, { isDuplex, sourceKind, count, thenIt, fate }) {
    const [shape, call, controller] = [isDuplex ? 'duplex' : 'upload', world.newCall(), new AbortController()]
    const name = `a ${sourceKind} source, ${fate}`
    const ending = fate === 'answered early' ? 'stalls' : thenIt
    const handler = handlerOf(world, shape, name, async function* (parts) {
      world.enter(message(call, LABEL_BYTES))
      let index = 0
      for await (const part of parts) {
        world.check(() => assert.deepEqual(readLabel(part), { call, replyBytes: index++ }))
        yield part
        if (fate === 'answered early') return
        if (index === count && ending === 'stalls') controller.abort()
      }
      world.check(() => assert.deepEqual([ending, index], ['ends', count], 'an unfinished upload looked whole'))
    })
    const allow = () => fate !== 'refused' || world.isProbing
    const protocol =
      fate === 'unhandled' ? world.define(DEFINERS[shape]) : await serve(world, name, shape, handler, { allow })
    const [next, open] = [script(call, count, ending), () => world.opened(name)]
    const inner = await serve(world, `the call that is ${name}`, 'stream', () => SOURCES.iterator(next, open))
    const inContext =
      (work) =>
      (...given) => {
        world.check(() => assert.equal(world.context.getStore(), call, "a source ran in another call's context"))
        return work(...given)
      }
    const released = Promise.withResolvers()
    const makeSource = () => {
      if (sourceKind === 'node' || sourceKind === 'web') return SOURCES[sourceKind](next, open)
      if (sourceKind !== 'call') return SOURCES[sourceKind](inContext(next), open, released.promise)
      const interceptors = [inContext((_call, send) => send())]
      return world.client.client({ inner }, world.address, { interceptors }).inner(BYTE)
    }
    const run = async () => {
      if (fate === 'aborted before') controller.abort()
      const address = fate === 'undialable' ? '/memory/nobody' : world.address
      try {
        const reply = await inTime(
          name,
          callWith({ ...world, address }, protocol, makeSource(), { signal: controller.signal }),
        )
        return ended(call, `${isDuplex ? reply.length : reply[0]} messages`)
      } catch (error) {
        const result = world.failed(call, error)
        // A plain stream cannot say why it was reset. A cut can also end the call that serves as the source.
        if (fate === 'refused' && world.way === 'plain' && error.code === 'no-response') result.outcome = 'refused'
        if (error.cause?.code === 'connection-closed') result.outcome = error.cause.code
        if (error.cause?.code === 'no-response' && ending !== 'fails') result.outcome = error.cause.code
        return result
      } finally {
        released.resolve()
      }
    }
    return () => [world.context.run(call, run)]
  },

  async missingFile(world, { isDuplex }) {
    const shape = isDuplex ? 'duplex' : 'upload'
    const handler = handlerOf(world, shape, 'a missing file', async function* (parts) {
      yield* parts
      world.faults.push(new Error('a missing file looked empty'))
    })
    const [protocol, call] = [await serve(world, 'a missing file', shape, handler), world.newCall()]
    return () => {
      const file = createReadStream(new URL('no-such-file', import.meta.url))
      file.on('close', world.opened('a missing file'))
      return [
        callWith(world, protocol, file).then(
          () => ended(call, 'ok'),
          (error) => world.failed(call, error),
        ),
      ]
    }
  },

  async subscription(world, { sourceKind, count, leavesBy, when, isIntercepted }) {
    const [call, atWork] = [world.newCall(), Promise.withResolvers()]
    const name = `a subscription to ${sourceKind}, left by ${leavesBy} (${when})`
    const handler = (request, { signal }) => {
      world.enter(request)
      atWork.resolve()
      const released = untilAborted(signal).then(() => undefined)
      return SOURCES[sourceKind](script(call, count, 'stalls'), () => world.opened(name), released)
    }
    // `events.on` yields each event's list of arguments.
    const { response } = bytes()
    const encode = (value, context) => response.encode(Array.isArray(value) ? value[0] : value, context)
    const definition = {
      idleTimeoutMs: Number.POSITIVE_INFINITY,
      codec: { ...bytes(), response: { ...response, encode } },
    }
    const watch = await serve(world, name, 'stream', handler, { definition })
    const interceptors = isIntercepted ? [(_call, next) => next()] : []
    const run = async () => {
      const replies = world.client.client({ watch }, world.address, { interceptors }).watch(message(call, LABEL_BYTES))
      const readable = leavesBy === 'destroy' ? Readable.from(replies).on('error', () => {}) : undefined
      const reader = readable?.[Symbol.asyncIterator]() ?? replies
      const hasRead = when === 'between messages' || when === 'waiting'
      for (let index = 0; hasRead && index < count; index++) {
        assert.deepEqual(readLabel((await reader.next()).value), { call, replyBytes: index })
      }
      const waiting = when === 'unstarted' || when === 'between messages' ? undefined : reader.next().catch(() => {})
      if (when === 'next turn') await nextTurn()
      if (when === 'waiting') await Promise.race([atWork.promise, waiting])
      const leaving = readable
        ? new Promise((resolve) => (readable.closed ? resolve() : readable.destroy().on('close', resolve)))
        : replies[leavesBy](leavesBy === 'throw' ? FAILURE : undefined).catch(() => {})
      await Promise.all([leaving, waiting])
      return ended(call, 'left')
    }
    return () => [inTime(name, run()).catch((error) => world.failed(call, error))]
  },

  async interceptor(world, { side, shape, does }) {
    const [call, atWork] = [world.newCall(), Promise.withResolvers()]
    const name = `an ${side} interceptor that ${does} (${shape})`
    // Large replies are still on their way when the interceptor ends the call.
    const replyBytes = shape === 'stream' && does === 'throws meanwhile' ? 2048 * KIB : LABEL_BYTES
    const handler = handlerOf(world, shape, name, async function* (request, { signal }) {
      world.enter(message(call, LABEL_BYTES))
      const isRepeated = world.runs.get(call) > 1
      if (does === 'throws first' || does === 'goes on too late')
        world.faults.push(new Error(`${name} let the handler run`))
      if (isRepeated) return
      if (protocol.uploading) await request[Symbol.asyncIterator]().next()
      if (does !== 'repeats') void nextTurn().then(atWork.resolve)
      yield message(call, replyBytes)
      if (does === 'repeats') throw new Error('not yet')
      await untilAborted(signal)
    })
    const intercept = (_call, next) => {
      if (world.isProbing) return next()
      const failure = side === 'inbound' ? protocol.error(BYTE) : FAILURE
      const fallback = protocol.streaming ? undefined : BYTE
      return INTERCEPTORS[does]({ next, atWork: atWork.promise, failure, fallback, world })
    }
    const on = (wanted) => ({ interceptors: side === wanted ? [intercept] : [] })
    const protocol = await serve(world, name, shape, handler, {
      definition: { maxResponseBytes: 4096 * KIB },
      ...on('inbound'),
    })
    const onFailure = (error) => {
      const result = world.failed(call, error)
      const isExpected = error === FAILURE || ['application', 'no-response', 'invalid-argument'].includes(error.code)
      const shouldFail = does !== 'answers meanwhile' && !(does === 'repeats' && shape === 'single')
      // The error of a second `next()` says nothing of the first.
      return { ...result, outcome: isExpected && shouldFail ? 'failed' : result.outcome, mayHaveRun: true }
    }
    return () => {
      const request = protocol.uploading
        ? SOURCES.iterator(script(call, 4, 'stalls'), () => world.opened(`the source under ${name}`))
        : BYTE
      const outcome = inTime(name, callWith(world, protocol, request, on('outbound'))).then(
        () => ended(call, 'ok'),
        onFailure,
      )
      return [outcome.then((result) => ({ ...result, mostRuns: does === 'repeats' && shape === 'single' ? 2 : 1 }))]
    }
  },

  /** Together the uploads are far over the server's budget, and their handlers read nothing at first. */
  async slowUploads(world, { count }) {
    const other = await otherServer(world, { maxBufferedBytes: 4096 * KIB })
    const protocol = world.define(defineUploadProtocol)
    const handler = handlerOf(world, 'upload', 'a slow upload', async function* (parts) {
      await sleep(150)
      for await (const _part of parts) yield BYTE
    })
    await other.server.handle(protocol, handler)
    const parts = times(20, () => new Uint8Array(32 * KIB))
    const upload = (call) =>
      callWith(other, protocol, parts).then(
        ([received]) => ended(call, received === parts.length ? 'ok' : `${received} messages`),
        (error) => world.failed(call, error),
      )
    return () => times(count, () => upload(world.newCall()))
  },

  /** A graceful close waits for quick calls. The other kind cuts off calls that would never end. */
  async closing(world, { isGraceful, afterRuns }) {
    const other = await otherServer(world, { closeTimeoutMs: isGraceful ? PATIENCE_MS : 0 })
    const name = `a ${world.way} call to a host that closes ${isGraceful ? 'gracefully' : 'at once'}`
    const lastRun = isGraceful ? afterRuns : 1 + (afterRuns % CLOSING_CALLERS)
    const ran = new Set()
    const protocols = []
    for (const shape of Object.keys(DEFINERS)) {
      const protocol = world.define(DEFINERS[shape])
      const handler = handlerOf(world, shape, name, async function* (request, { signal }) {
        const first = protocol.uploading ? (await request[Symbol.asyncIterator]().next()).value : request
        if (ran.add(readLabel(first).call).size === lastRun) void other.server.close()
        await (isGraceful ? nextTurn() : untilAborted(signal))
        yield BYTE
      })
      await other.server.handle(protocol, handler)
      protocols.push(protocol)
    }
    const callUntilFailure = async (protocol) => {
      for (let round = 0; round < 10_000; round++) {
        const call = world.newCall()
        const open = () => world.opened(`the source of ${name}`)
        const request = protocol.uploading
          ? SOURCES.iterator(script(call, 1, isGraceful ? 'ends' : 'stalls'), open)
          : message(call, LABEL_BYTES)
        const error = await callWith(other, protocol, request).then(
          () => {},
          (thrown) => thrown,
        )
        if (error === undefined) continue
        const { outcome, mayHaveRun } = world.failed(call, error)
        assert(mayHaveRun || !ran.has(call), `${name} ran, and was said not to have`)
        return ended(call, isGraceful ? (mayHaveRun ? `lost to ${outcome}` : 'lost nothing') : 'failed')
      }
      return ended(0, 'never closed')
    }
    return () => times(CLOSING_CALLERS, (index) => inTime(name, callUntilFailure(protocols[index % protocols.length])))
  },
}
