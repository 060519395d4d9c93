import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync, statSync } from 'node:fs'
import { request } from 'node:http'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { z } from 'zod'
import { eventStream } from '../../src/daemon/api/event-stream.ts'
import { Journal } from '../../src/daemon/runtime/watch/journal.ts'
import { bytes, defineProtocol } from '../../src/index.ts'
import { echo, eventually, startHost, startServer } from '../support/hosts.ts'
import { deadAddress, statusOfRaw } from '../support/sockets.ts'
import { ask, ECHO, embedDaemon, httpTo, SOME_PEER, startDaemon } from './support.ts'

const requestPath = (target, protocol, more = {}) => `/v1/request?${new URLSearchParams({ target, protocol, ...more })}`

test('every answer fits the OpenAPI document', async () => {
  const daemon = await embedDaemon()
  const peer = await startServer({ perf: true })
  const target = `${peer.addresses[0]}`
  const { body: document } = await daemon.control('GET', '/v1/openapi.json')
  const calls = [
    ['POST', '/v1/connect', { target, keep: true }],
    ['POST', '/v1/identify', { target }],
    ['POST', '/v1/ping', { target: [target] }],
    ['POST', '/v1/perf', { target, uploadBytes: 10, downloadBytes: 20 }],
    ['GET', `/v1/traffic?target=${target}`],
    ['POST', '/v1/handlers', { protocol: '/cat/1', exec: ['cat'], public: true }],
    ['POST', '/v1/tunnels', { kind: 'expose', protocol: '/x/a', to: '9', allow: [SOME_PEER] }],
    ...['id', 'status', 'peers', 'handlers', 'tunnels'].map((name) => ['GET', `/v1/${name}`]),
    ['DELETE', '/v1/handlers?name=/cat/1'],
    ['DELETE', '/v1/tunnels?name=/x/a'],
    ['POST', '/v1/disconnect', { target }],
    ['POST', '/v1/reload'],
    ['POST', '/v1/stop'],
  ]
  const check = ({ content }, value) => z.fromJSONSchema(content['application/json'].schema).parse(value)
  for (const [method, path, sent] of calls) {
    const operation = document.paths[path.split('?')[0]][method.toLowerCase()]
    const { status, body } = await daemon.control(method, path, sent)
    expect([path, status, body.error]).toEqual([path, 200, undefined])
    check(operation.responses[200], body)
    if (sent) check(operation.requestBody, sent)
  }
  const { parameters } = document.paths['/v1/request'].post
  expect(parameters.filter(({ required }) => required).map(({ name }) => name)).toEqual(['target', 'protocol'])
})

test('a request carries bytes unchanged, and a failure its code', async () => {
  const [daemon, peer] = [await embedDaemon(), await startServer()]
  const target = `${peer.addresses[0]}`
  const sent = randomBytes(500_000)
  expect((await daemon.control('POST', requestPath(target, echo.id), sent)).raw.equals(sent)).toBe(true)
  await peer.handle(defineProtocol({ id: '/never/1', codec: bytes() }), () => new Promise(() => {}))
  const failures = [
    [requestPath(target, '/none/1'), 502, { code: 'unsupported-protocol', mayHaveRun: false }],
    [requestPath(await deadAddress(), echo.id), 502, { code: 'dial-failed', mayHaveRun: false }],
    [requestPath(target, '/never/1', { timeoutMs: 50 }), 504, { code: 'timeout' }],
    [requestPath(target, echo.id, { maxResponseBytes: 1 }), 502, { code: 'too-large' }],
    [requestPath('nobody', echo.id), 400, { code: 'invalid-address' }],
    [requestPath(target, 'no slash'), 400, { code: 'invalid-argument' }],
  ]
  for (const [path, status, error] of failures) {
    expect(await daemon.control('POST', path, 'hello')).toMatchObject({ status, body: { error } })
  }
})

test('a client that hangs up cancels its request at the peer', async () => {
  const [daemon, peer] = [await embedDaemon(), await startServer()]
  const started = Promise.withResolvers()
  await peer.handle(defineProtocol({ id: '/wait/1', codec: bytes(), timeoutMs: 50_000 }), async (body, { signal }) => {
    started.resolve(signal)
    await once(signal, 'abort')
    return body
  })
  const path = requestPath(`${peer.addresses[0]}`, '/wait/1', { timeoutMs: 50_000 })
  const outgoing = request({ socketPath: join(daemon.home, 'control.sock'), method: 'POST', path })
  outgoing.on('error', () => {}).end()
  const signal = await started.promise
  outgoing.destroy()
  await eventually(() => expect(signal.aborted).toBe(true))
})

test('bad input is answered with its cause', async () => {
  const { control } = await embedDaemon()
  const cases = [
    ['POST', '/v1/ping', '{', 400, 'not JSON'],
    ['POST', '/v1/ping', {}, 400, 'target'],
    ['POST', '/v1/ping', { target: SOME_PEER, timeout: 5 }, 400, '"timeout"'],
    ['POST', '/v1/ping', { target: SOME_PEER, timeoutMs: -1 }, 400, 'timeoutMs'],
    ['POST', '/v1/ping', ' '.repeat(1024 * 1024 + 1), 413, '1048576'],
    ['GET', '/v1/ping', undefined, 405, 'takes POST'],
    ['GET', '/v2/id', undefined, 404, '/v2/id'],
    ['GET', '/metrics', undefined, 404, '--metrics'],
    ['GET', '/v1/certificate', undefined, 400, '--autotls'],
    ['DELETE', '/v1/handlers?name=/none', undefined, 404, 'no handler'],
    ['POST', '/v1/handlers', { protocol: '/a/1', exec: ['cat'] }, 400, '"allow"'],
    ['POST', '/v1/handlers', { protocol: '/a/1', exec: ['cat'], allow: [] }, 400, '"allow"'],
    ['POST', '/v1/handlers', { protocol: '/a/1', exec: ['cat'], allow: [SOME_PEER], public: true }, 400, 'either'],
    ['POST', '/v1/handlers', { protocol: '/a/1', public: true }, 400, '"http"'],
    ['POST', '/v1/handlers', { protocol: '/a/1', http: 'file:///tmp', public: true }, 400, 'must be a URL'],
    ['POST', '/v1/handlers', { protocol: ECHO, exec: ['cat'], public: true }, 400, 'already has a handler'],
    ['POST', '/v1/tunnels', { kind: 'expose', protocol: ECHO, to: '9', public: true }, 400, 'already has a handler'],
    ['POST', '/v1/tunnels', { kind: 'expose', protocol: '/x/a', to: '0', public: true }, 400, 'port 0'],
    ['POST', '/v1/tunnels', { kind: 'forward', protocol: '/x/a', listen: '0', target: 'no body' }, 400, 'no body'],
  ]
  for (const [method, path, sent, status, words] of cases) {
    const error = { message: expect.stringContaining(words) }
    expect(await control(method, path, sent)).toMatchObject({ status, body: { error } })
  }
  expect((await control('GET', '/v1/status')).body).toMatchObject({ handlers: [], tunnels: [] })
})

test('on TCP it needs the token, refuses web pages, and runs no programs', async () => {
  const daemon = await startDaemon(['--api', '0', '--log-level', 'debug'])
  const tokenFile = join(daemon.home, 'api.token')
  const token = readFileSync(tokenFile, 'utf8').trim()
  expect(statSync(tokenFile).mode & 0o777).toBe(0o600)
  const authorization = `Bearer ${token}`
  const get = (headers, method = 'GET') => httpTo(daemon.ready.api, '/v1/id', { method, headers })
  expect(await get({})).toMatchObject({ status: 401, headers: { 'www-authenticate': 'Bearer' } })
  expect((await get({ authorization: `${authorization}x` })).status).toBe(401)
  expect((await get({ authorization })).body.id).toBe(daemon.id)
  expect((await get({ authorization, origin: 'http://page.test' })).status).toBe(403)
  const statusWith = (...more) =>
    statusOfRaw(new URL(daemon.ready.api).port, '/v1/id', [
      'host: localhost',
      `authorization: ${authorization}`,
      ...more,
    ])
  expect(await statusWith(...Array(1100).fill('a: b'), 'origin: http://page.test')).toBe(431)
  expect([await statusWith(), await statusWith('host: page.test')]).toEqual([200, 400])
  const preflight = await get({ origin: 'http://page.test', 'access-control-request-method': 'POST' }, 'OPTIONS')
  expect([preflight.status, preflight.headers['access-control-allow-origin']]).toEqual([403, undefined])

  const post = (path, sent) => httpTo(daemon.ready.api, path, { method: 'POST', headers: { authorization } }, sent)
  const open = { protocol: '/a/1', public: true }
  expect((await post('/v1/handlers', { ...open, exec: ['cat'] })).status).toBe(403)
  expect((await post('/v1/tunnels', { ...open, kind: 'expose', to: `unix:${daemon.home}/a.sock` })).status).toBe(403)
  expect((await post('/v1/handlers', { ...open, http: 'http://127.0.0.1:9/' })).status).toBe(200)
  const { stdout, stderr } = await daemon.stop('SIGTERM')
  expect(stdout + stderr).not.toContain(token)
  const again = await daemon.embed({ api: '0' })
  expect((await httpTo(again.ready.api, '/v1/id', { headers: { authorization } })).status).toBe(200)
})

test('a token can be configured, unless it is short', async () => {
  const token = 'a-token-of-enough-length'
  onTestFinished(() => void vi.unstubAllEnvs())
  vi.stubEnv('PEERLINE_API_TOKEN', token)
  const daemon = await embedDaemon({ api: '0' })
  expect((await httpTo(daemon.ready.api, '/v1/id', { headers: { authorization: `Bearer ${token}` } })).status).toBe(200)
  vi.stubEnv('PEERLINE_API_TOKEN', 'short')
  await expect(embedDaemon({ api: '0' })).rejects.toThrow('16 to 512')
})

test('events come as lines of JSON, and end with the daemon', async () => {
  const daemon = await embedDaemon()
  const events = daemon.spawn(['events'])
  const first = events.nextLine()
  // Only an event shows that the command has begun to listen.
  const timer = setInterval(() => daemon.control('POST', '/v1/reload'), 50)
  await first.finally(() => clearInterval(timer))
  const client = await startHost()
  await ask(client, daemon.address, ECHO, 'a secret')
  await daemon.json('stop')
  const { code, stdout } = await events.exited
  const seen = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
    .filter(({ event }) => event !== 'reloaded')
  expect([code, stdout.includes('a secret')]).toEqual([0, false])
  expect(seen).toMatchObject([
    { event: 'connection:open', peer: `${client.id}`, direction: 'inbound' },
    { event: 'response:sent', peer: `${client.id}`, protocol: ECHO },
    { event: 'stopping' },
    { event: 'connection:close' },
    { event: 'stopped' },
  ])
})

test('a reader of events that does not read is cut off', async () => {
  const journal = new Journal()
  const lines = eventStream(journal, 'debug')
  for (let count = 0; count < 2000; count++) journal.record('info', 'filler', 'x'.repeat(1000))
  await once(lines, 'close')
  expect([journal.wants('error'), lines.readableLength < 1_100_000]).toEqual([false, true])
})
