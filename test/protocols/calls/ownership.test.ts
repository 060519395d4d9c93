import { AsyncLocalStorage } from 'node:async_hooks'
import { EventEmitter, on, once } from 'node:events'
import { createReadStream } from 'node:fs'
import { createServer } from 'node:http'
import { PassThrough, Readable } from 'node:stream'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import {
  bytes,
  defineDuplexProtocol,
  defineProtocol,
  defineService,
  defineStreamingProtocol,
  defineUploadProtocol,
  json,
} from '../../../src/index.ts'
import { collect } from '../../support/format-samples.ts'
import { eventually, failureOf, startHost } from '../../support/hosts.ts'
import { deadAddress } from '../../support/sockets.ts'
import { startPair, WAYS } from './pair.ts'

const quiet = { codec: json(), idleTimeoutMs: Number.POSITIVE_INFINITY }
const shapes = defineService({
  watch: defineStreamingProtocol({ id: '/test/watch/1', ...quiet }),
  save: defineUploadProtocol({ id: '/test/save/1', ...quiet }),
  mirror: defineDuplexProtocol({ id: '/test/mirror/1', ...quiet }),
})
const store = defineUploadProtocol({ id: '/test/store/1', codec: bytes() })

/** Each gives a source that has one message and then stays quiet, and a way to ask whether it is closed. */
const QUIET_SOURCES = {
  "Node's stream"() {
    const source = new PassThrough({ objectMode: true })
    source.write(1)
    return { source, isClosed: () => source.destroyed }
  },
  "the web's stream"() {
    let isClosed = false
    const cancel = () => {
      isClosed = true
    }
    return { source: new ReadableStream({ start: (stream) => stream.enqueue(1), cancel }), isClosed: () => isClosed }
  },
  events() {
    const emitter = new EventEmitter()
    const source = on(emitter, 'news')
    emitter.emit('news')
    return { source, isClosed: () => emitter.listenerCount('news') === 0 }
  },
}
const eachSource = test.each(Object.keys(QUIET_SOURCES))

const untilIdle = (...hosts) => eventually(() => expect(hosts.flatMap((host) => host.pendingRequests())).toEqual([]))

describe.each([...WAYS, 'local'])('a call owns its source and its iterators, %s', (way) => {
  test('a file that cannot be opened fails the call, also one whose loop starts later', async () => {
    const { server, client, address } = await startPair({ way })
    await server.handle(store, collect)
    await server.handle(shapes.mirror, (messages) => messages)
    const failure = { code: 'aborted', cause: { code: 'ENOENT' } }
    expect(await failureOf(client.request(address, store, createReadStream('no-such-file')))).toMatchObject(failure)
    const missing = createReadStream('no-such-file')
    const replies = client.stream(address, shapes.mirror, missing)
    await new Promise((resolve) => missing.on('close', resolve))
    expect(await failureOf(collect(replies))).toMatchObject(failure)
  })

  eachSource('%s is closed however the call ends', async (kind) => {
    const { server, client, address } = await startPair({ way })
    await server.handle(shapes.save, async (messages) => (await messages.next()).done)
    await server.handle(shapes.mirror, (messages) => messages)
    await server.handle(store, collect, { allow: [] })
    const remote = client.client(shapes, address)
    const nowhere = await deadAddress()
    const endings = {
      answered: (source) => remote.save(source),
      refused: (source) => client.request(address, store, source),
      undialable: (source) => client.request(nowhere, shapes.save, source),
      aborted: (source) => remote.save(source, { signal: AbortSignal.abort() }),
      'wrong options': (source) => remote.save(source, { timeoutMs: -1 }),
      'wrong method': (source) => client.request(address, shapes.mirror, source),
      intercepted: (source) => client.client(shapes, address, { interceptors: [() => 0] }).save(source),
      'left before the loop': (source) => remote.mirror(source).return(),
      'aborted before the loop': (source) => void remote.mirror(source, { signal: AbortSignal.abort() }),
      async left(source) {
        for await (const _reply of remote.mirror(source)) break
      },
    }
    for (const [ending, call] of Object.entries(endings)) {
      const { source, isClosed } = QUIET_SOURCES[kind]()
      await Promise.allSettled([call(source)])
      await eventually(() => expect(isClosed(), ending).toBe(true))
    }
    await untilIdle(server, client)
  })

  eachSource('%s from a handler is closed when a waiting loop is left, and its place is free', async (kind) => {
    const { server, client, address } = await startPair({ way })
    const sources = []
    const watch = () => sources[sources.push(QUIET_SOURCES[kind]()) - 1].source
    await server.handle(shapes.watch, watch)
    await server.handle(shapes.mirror, (messages) => messages)
    const remote = client.client(shapes, address)

    const replies = remote.watch(0)
    await replies.next()
    const waiting = [replies.next(), replies.next()]
    await replies.return()
    expect((await Promise.all(waiting)).map(({ done }) => done)).toEqual([true, true])

    const piped = Readable.from(remote.watch(0))
    await once(piped, 'data')
    await once(piped.destroy(), 'close')

    for await (const _reply of remote.mirror(remote.watch(0))) break
    await eventually(() => expect(sources.map(({ isClosed }) => isClosed())).toEqual([true, true, true]))
    await untilIdle(server, client)
  })

  test("each user's code runs in that user's context", async () => {
    const users = new AsyncLocalStorage()
    const seen = []
    const check = (where, user) => seen.push([where, user === users.getStore()])
    const plain = json()
    const checked = {
      ...plain.response,
      decode: (body) => check('decode', plain.response.decode(body)) && plain.response.decode(body),
    }
    const codec = { request: plain.request, response: checked }
    const one = defineProtocol({ id: '/test/one/1', codec })
    const read = defineStreamingProtocol({ id: '/test/read/1', codec })
    const byId = new Map()
    const note = (call, next) => {
      if (typeof call.request === 'string') check('interceptor', call.request)
      byId.set(call.id, users.getStore())
      return next()
    }
    const { server, client, address } = await startPair({ way }, {}, { interceptors: { outbound: [note] } })
    client.on('response:received', ({ id }) => check('event', byId.get(id)))
    await server.handle(one, (user) => user)
    await server.handle(read, (user) => [user])
    await server.handle(shapes.save, collect)
    const act = async (user) => {
      function* source() {
        check('source', user)
        yield user
      }
      await client.request(address, one, user)
      await client.request(address, shapes.save, source())
      return client.request(address, shapes.save, client.stream(address, read, user))
    }
    const names = ['ada', 'bob', 'cy']
    expect((await Promise.all(names.map((user) => users.run(user, act, user)))).flat()).toEqual(names)
    expect(seen).toHaveLength(27)
    expect(seen.filter(([, isOwn]) => !isOwn)).toEqual([])
  })

  test("a handler's abort listener runs in the handler's context", async () => {
    const { server, client, address } = await startPair({ way })
    const [users, seen] = [new AsyncLocalStorage(), vi.fn()]
    const watch = (_request, { signal }) => {
      signal.addEventListener('abort', () => seen(users.getStore()))
      return QUIET_SOURCES.events().source
    }
    await server.handle(shapes.watch, watch, { interceptors: [(_call, next) => users.run('ada', next)] })
    for await (const _reply of client.stream(address, shapes.watch, 0)) break
    await eventually(() => expect(seen).toHaveBeenCalledWith('ada'))
  })
})

test('an HTTP request whose upload is refused can still be answered', async () => {
  const host = await startHost()
  await host.handle(store, collect, { allow: [] })
  const web = createServer((request, response) => {
    host.request(host.id, store, request).catch(({ code }) => setTimeout(() => response.end(code), 10))
  })
  onTestFinished(() => void web.close().closeAllConnections())
  await once(web.listen(0, '127.0.0.1'), 'listening')
  const response = await fetch(`http://127.0.0.1:${web.address().port}`, { method: 'POST', body: 'file' })
  expect(await response.text()).toBe('refused')
})

describe('a source that a refused call has closed', () => {
  const count = defineUploadProtocol({ id: '/test/count/1', codec: json() })
  const uploadAgain = async (source) => {
    const { server, client, address } = await startPair({ way: 'local' })
    await failureOf(client.request(address, count, source))
    await server.handle(count, async (values) => (await collect(values)).length)
    return client.request(address, count, source)
  }
  async function* generate() {
    yield* [1, 2]
  }

  test.each([
    ['a generator', generate],
    ['a web stream', () => ReadableStream.from([1, 2])],
  ])('does not pass for an empty upload: %s', async (_kind, make) => {
    expect((await failureOf(uploadAgain(make()))).message).toContain('another call has closed it')
  })

  test('is still sent if it goes on', async () => {
    expect(await uploadAgain(Object.assign([1, 2].values(), { return: () => ({ done: true }) }))).toBe(2)
  })
})
