/** A host of each release and one of today call each other, on the pipeline that the release knows. */
import { lpStream } from '@libp2p/utils'
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import * as today from '../../src/index.ts'
import { eventually, LOOPBACK } from '../support/hosts.ts'
import { pattern } from './peers/js/line-protocol.js'
import { importRelease, RELEASES } from './support/release.ts'

const PIPELINES = { b1f2eb7: '/peerline/pipeline/1.0.0', '89cfde7': '/peerline/pipeline/2.0.0' }
const versions = { today }

beforeAll(async () => {
  for (const commit of RELEASES) versions[commit] = await importRelease(commit)
})

const single = (peerline, options) => peerline.defineProtocol({ id: '/test/one/1', codec: peerline.json(), ...options })
const raw = (peerline, options) => single(peerline, { codec: peerline.bytes(), timeoutMs: 60_000, ...options })
const streamed = (peerline, options) =>
  peerline.defineStreamingProtocol({ id: '/test/many/1', codec: peerline.json(), timeoutMs: 60_000, ...options })

async function startHosts(calling, serving, options = {}) {
  const hosts = await Promise.all(
    [calling, serving].map((peerline) => peerline.createHost({ listen: [LOOPBACK], ...options })),
  )
  onTestFinished(async () => void (await Promise.all(hosts.map((host) => host.close()))))
  return { caller: hosts[0], server: hosts[1], target: hosts[1].addresses.map(String) }
}

const pipelinesOf = (host) =>
  host.libp2p
    .getConnections()
    .flatMap(({ streams }) => streams.map(({ protocol }) => protocol))
    .filter((protocol) => protocol?.includes('pipeline'))

const aborted = (signal) => new Promise((resolve) => signal.addEventListener('abort', resolve))

const pairsWith = (commit) => [
  ['today', commit],
  [commit, 'today'],
]

async function collect(messages) {
  const all = []
  for await (const message of messages) all.push(message)
  return all
}

describe.each(RELEASES.flatMap(pairsWith))('a host of %s calls a host of %s', (callerVersion, serverVersion) => {
  const pipeline = PIPELINES[callerVersion] ?? PIPELINES[serverVersion]

  /** Each side defines the protocol with its own version of the library. */
  async function serve(define, handler, { limits, hostOptions, serverOnly } = {}) {
    const [calling, serving] = [versions[callerVersion], versions[serverVersion]]
    const hosts = await startHosts(calling, serving, hostOptions)
    const [protocol, served] = [define(calling), define(serving, serverOnly)]
    const registration = await hosts.server.handle(served, handler, limits)
    return {
      ...hosts,
      protocol,
      served,
      registration,
      request: (value, options) => hosts.caller.request(hosts.target, protocol, value, options),
      stream: (value, options) => hosts.caller.stream(hosts.target, protocol, value, options),
    }
  }

  test('a closing host finishes a plain call and resets a new one, as it always has', async () => {
    const answer = Promise.withResolvers()
    const { request, server } = await serve(raw, () => answer.promise, { hostOptions: { pipeline: false } })
    const running = request(Uint8Array.of(1))
    await eventually(() => expect(server.pendingRequests()).toHaveLength(1))
    const closing = server.close()
    await expect(request(Uint8Array.of(2))).rejects.toMatchObject({ code: 'no-response', mayHaveRun: true })
    answer.resolve(new Uint8Array(3_000_000))
    expect(await running).toHaveLength(3_000_000)
    await closing
  })

  test.each(['noise', 'tls'])('500 calls at once share the released pipeline, with %s', async (security) => {
    const { request, caller, server } = await serve(single, (number, { peer }) => [number + 1, String(peer)], {
      hostOptions: { security: [security] },
    })
    const numbers = Array.from({ length: 500 }, (_, index) => index)
    const replies = await Promise.all(numbers.map((number) => request(number, { timeoutMs: 60_000 })))
    expect(replies).toEqual(numbers.map((number) => [number + 1, String(caller.id)]))
    expect([pipelinesOf(caller), pipelinesOf(server)]).toEqual([[pipeline], [pipeline]])
  })

  test('bodies up to the limits arrive whole, beside small calls', async () => {
    const { request } = await serve(raw, (body) => (body.length === 1 << 20 ? pattern(10 << 20) : body))
    const sizes = [1 << 20, 0, 1, 65_535, 65_536, 65_537, 300_000]
    const replies = await Promise.all(sizes.map((size) => request(pattern(size))))
    const areWhole = sizes.map((size, index) => pattern(size === 1 << 20 ? 10 << 20 : size).equals(replies[index]))
    expect(areWhole).toEqual(sizes.map(() => true))
  })

  test('a streamed reply goes on past its first credit, and ends with a typed error', async () => {
    const { stream, protocol, served } = await serve(streamed, async function* (count) {
      for (let index = 0; index < count; index++) yield [index, 'x'.repeat(10_000)]
      if (count === 2) throw served.error({ after: count })
    })
    const received = []
    const read = async (count) => {
      received.length = 0
      for await (const [index] of stream(count)) received.push(index)
    }
    await read(400)
    expect(received).toEqual([...Array(400).keys()])
    const error = await read(2).catch((failure) => failure)
    expect([protocol.isError(error), error.data, received]).toEqual([true, { after: 2 }, [0, 1]])
  })

  test('a typed error arrives with its data, and any other failure without its text', async () => {
    const { request, served } = await serve(single, (isTyped) => {
      throw isTyped ? served.error({ short: 150 }) : new Error('secret')
    })
    await expect(request(true)).rejects.toMatchObject({ code: 'application', data: { short: 150 }, mayHaveRun: true })
    await expect(request(false)).rejects.toMatchObject({
      code: 'no-response',
      mayHaveRun: true,
      message: expect.not.stringContaining('secret'),
    })
  })

  test.each([
    ['refused', { limits: { allow: () => false } }],
    ['too-large', { serverOnly: { maxRequestBytes: 4 } }],
    ['unsupported-protocol', { serverOnly: { id: '/test/other/1' } }],
  ])('a call that is %s says so, and did not run', async (code, options) => {
    const { request } = await serve(single, () => 'ran', options)
    await expect(request('a long request')).rejects.toMatchObject({ code, mayHaveRun: false })
  })

  test('a caller that offers a newer id falls back to the one that is served', async () => {
    const withFallback = (peerline, options) =>
      single(peerline, options ?? { id: '/test/one/2', fallbackIds: ['/test/one/1'] })
    const { request } = await serve(withFallback, (_request, { protocol }) => protocol, { serverOnly: {} })
    expect([await request(0), await request(0)]).toEqual(['/test/one/1', '/test/one/1'])
  })

  test('the caller keeps to maxInFlight', async () => {
    const [running, full] = [{ now: 0, most: 0 }, Promise.withResolvers()]
    const handler = async (number) => {
      running.most = Math.max(running.most, ++running.now)
      if (running.now === 3) full.resolve()
      await full.promise.then(() => new Promise(setImmediate))
      running.now--
      return number
    }
    const { request } = await serve(single, handler, { limits: { maxInFlight: 3 } })
    const numbers = [...Array(60).keys()]
    expect(await Promise.all(numbers.map((number) => request(number)))).toEqual(numbers)
    expect(running.most).toBe(3)
  })

  test('the caller learns a rate limit, and that it was lifted', async () => {
    const { request, registration, caller } = await serve(single, () => 42, { limits: { perSecond: 0.01, burst: 1 } })
    expect(await request(0)).toBe(42)
    await expect(request(0, { whenThrottled: 'fail' })).rejects.toMatchObject({ code: 'throttled' })
    const waiting = request(0)
    registration.setPeerLimits(String(caller.id), { perSecond: 1000 })
    expect(await waiting).toBe(42)
  })

  test("the caller's deadline and its cancellation reach the handler", async () => {
    const cancelling = new AbortController()
    const ended = Promise.withResolvers()
    const { request } = await serve(raw, async (_body, { signal, remainingMs }) => {
      cancelling.abort()
      await aborted(signal)
      ended.resolve({ remainingMs, code: signal.reason.code })
      return pattern(0)
    })
    const call = request(pattern(1), { signal: cancelling.signal, timeoutMs: 30_000 })
    await expect(call).rejects.toMatchObject({ code: 'aborted', mayHaveRun: true })
    expect(await ended.promise).toEqual({ remainingMs: expect.toSatisfy((ms) => ms <= 30_000), code: 'aborted' })
  })

  test('leaving the loop ends the generator', async () => {
    const generator = { hasEnded: false }
    const { stream } = await serve(streamed, async function* () {
      try {
        for (let index = 0; index < 1e7; index++) yield index
      } finally {
        generator.hasEnded = true
      }
    })
    for await (const index of stream(0)) if (index === 3) break
    await eventually(() => expect(generator.hasEnded).toBe(true))
  })

  test('the server calls back on the same connection', async () => {
    const { request, caller, server, protocol, served } = await serve(single, (number, { peer }) =>
      server.request(peer, served, number + 1),
    )
    await caller.handle(protocol, (number) => number * 2)
    expect(await request(20)).toBe(42)
    expect(pipelinesOf(caller)).toEqual([pipeline, pipeline])
    expect(caller.libp2p.getConnections()).toHaveLength(1)
  })
})

describe.each(pairsWith('89cfde7'))('in version 2, a host of %s calls a host of %s', (callerVersion, serverVersion) => {
  const define = (version, name) => versions[version][name]({ id: '/test/many/1', codec: today.bytes() })
  const [calling, serving] = [(name) => define(callerVersion, name), (name) => define(serverVersion, name)]
  const start = () => startHosts(versions[callerVersion], versions[serverVersion])

  test('uploads and two-way calls go on past their first credit, with metadata', async () => {
    const { caller, server, target } = await start()
    const blocks = Array.from({ length: 40 }, (_, index) => new Uint8Array(index * 5000).fill(index))
    const count = async (parts, { metadata }) => Uint8Array.of((await collect(parts)).length, metadata.n)
    await server.handle(serving('defineUploadProtocol'), count)
    const reply = await caller.request(target, calling('defineUploadProtocol'), blocks, { metadata: { n: '7' } })
    expect([...reply]).toEqual([40, 7])
    await server.unhandle(serving('defineUploadProtocol'))
    await server.handle(serving('defineDuplexProtocol'), (parts) => parts)
    const echoed = await collect(caller.stream(target, calling('defineDuplexProtocol'), blocks))
    expect(Buffer.concat(echoed).equals(Buffer.concat(blocks))).toBe(true)
  })

  test("today's end tells a wrong shape", async () => {
    const { caller, server, target } = await start()
    const isCallerNew = callerVersion === 'today'
    await server.handle(serving(isCallerNew ? 'defineStreamingProtocol' : 'defineProtocol'), (part) =>
      isCallerNew ? [part] : part,
    )
    const call = isCallerNew
      ? caller.request(target, calling('defineProtocol'), Uint8Array.of(1))
      : caller.request(target, calling('defineUploadProtocol'), [Uint8Array.of(1)])
    await expect(call).rejects.toThrow(/is served as .* and was called as/)
  })
})

describe('what version 1 of the pipeline cannot carry', () => {
  const upload = today.defineUploadProtocol({ id: '/test/upload/1', codec: today.json(), timeoutMs: 60_000 })
  const chat = today.defineDuplexProtocol({ id: '/test/chat/1', codec: today.json(), timeoutMs: 60_000 })

  test('metadata for a released host is left out, and the call goes ahead', async () => {
    const { caller, server, target } = await startHosts(today, versions.b1f2eb7)
    await server.handle(single(versions.b1f2eb7), (request, context) => [request, 'metadata' in context])
    expect(await caller.request(target, single(today), 'hi', { metadata: { user: 'ada' } })).toEqual(['hi', false])
    expect(pipelinesOf(caller)).toEqual([PIPELINES.b1f2eb7])
  })

  test('a released caller has empty metadata, and an interceptor that needs a token refuses it', async () => {
    const seen = []
    const needsToken = ({ metadata }) => {
      seen.push({ ...metadata })
      throw new today.PeerlineError('refused', 'no token')
    }
    const { caller, server, target } = await startHosts(versions.b1f2eb7, today)
    await server.serve(
      today.defineService({ one: single(today) }),
      { one: () => 'ran' },
      { interceptors: [needsToken] },
    )
    const call = caller.request(target, single(versions.b1f2eb7), 'hi')
    await expect(call).rejects.toMatchObject({ code: 'refused', mayHaveRun: false })
    expect(seen).toEqual([{}])
  })

  test('an upload or a two-way stream that a released host does not serve is unsupported, and its source unread', async () => {
    const { caller, server, target } = await startHosts(today, versions.b1f2eb7)
    await server.handle(single(versions.b1f2eb7), (request) => request)
    const read = []
    function* source() {
      yield read.push('read')
    }
    const unsupported = { code: 'unsupported-protocol', mayHaveRun: false }
    await expect(caller.request(target, upload, source())).rejects.toMatchObject(unsupported)
    await expect(collect(caller.stream(target, chat, source()))).rejects.toMatchObject(unsupported)
    expect(read).toEqual([])
    expect(await caller.request(target, single(today), 'still up')).toBe('still up')
  })

  test('they reach a released host that handles the raw stream, as varint-framed messages', async () => {
    const { caller, server, target } = await startHosts(today, versions.b1f2eb7)
    await server.libp2p.handle([upload.id, chat.id], async (stream) => {
      const messages = lpStream(stream)
      const parts = [await messages.read(), await messages.read()].map((part) => Buffer.from(part.subarray()))
      await messages.write(Buffer.from(`[${parts}]`))
      await stream.close()
    })
    expect(await caller.request(target, upload, [1, 2])).toEqual([1, 2])
    expect(await collect(caller.stream(target, chat, [3, 4]))).toEqual([[3, 4]])
  })

  test("a released caller's one varint-framed request is an upload, or a two-way stream, of one message", async () => {
    const released = versions.b1f2eb7
    const { caller, server, target } = await startHosts(released, today)
    await server.handle(upload, collect)
    await server.handle(chat, async function* (lines) {
      for await (const line of lines) yield* [line, line]
    })
    expect(await caller.request(target, single(released, { id: upload.id, framing: 'varint' }), 7)).toEqual([7])
    expect(await collect(caller.stream(target, streamed(released, { id: chat.id }), 7))).toEqual([7, 7])
  })
})
