import { existsSync, readFileSync, realpathSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { bytes, defineProtocol } from '../../src/index.ts'
import { eventually, failureOf, startHost } from '../support/hosts.ts'
import { scratchFolder } from '../support/process.ts'
import { cutShort } from '../support/sockets.ts'
import { ask, embedDaemon, isRunning, newHome, startDaemon, startService } from './support.ts'

const ID = '/served/1.0.0'
const HALF_ANSWER = 'HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nhalf'

/** A daemon that serves {@link ID} to all, and a client's call of it. */
async function serving(handler) {
  const [daemon, client] = await Promise.all([embedDaemon(), startHost()])
  expect((await daemon.control('POST', '/v1/handlers', { protocol: ID, public: true, ...handler })).status).toBe(200)
  const warned = (words) => eventually(() => expect(daemon.stderr()).toContain(words))
  return { daemon, client, warned, call: (text, more) => ask(client, daemon.address, ID, text, more) }
}

test('an HTTP service gets the body and the authenticated peer, of allowed peers only', async () => {
  const seen = []
  const url = await startService((body, { method, url, headers }, response) => {
    seen.push({ method, url, headers })
    response.end(body.reverse())
  })
  const [daemon, friend, stranger] = await Promise.all([embedDaemon(), startHost(), startHost()])
  await daemon.json(
    'serve',
    ID,
    '--http',
    `${url}at?x=1`,
    '--content-type',
    'application/json',
    '--allow',
    `${friend.id}`,
  )
  expect(await ask(friend, daemon.address, ID, 'abc')).toBe('cba')
  expect((await failureOf(ask(stranger, daemon.address, ID, 'abc'))).code).toBe('refused')
  const headers = {
    'peerline-peer-id': `${friend.id}`,
    'peerline-protocol': ID,
    'content-type': 'application/json',
    'content-length': '3',
  }
  expect(seen).toMatchObject([{ method: 'POST', url: '/at?x=1', headers }])
})

test('a bad answer of the service fails that request, and only the log says why', async () => {
  const answers = {
    error: (response) => response.writeHead(500).end('a stack trace'),
    redirect: (response) => response.writeHead(302, { location: '/other' }).end(),
    cut: (response) => response.writeHead(200, { 'content-length': 9 }).write('half', () => response.destroy()),
    large: (response) => response.end('x'.repeat(11)),
    good: (response) => response.end('x'.repeat(10)),
  }
  const url = await startService((body, _request, response) => answers[body](response))
  const { call, warned, daemon } = await serving({ http: url.replace('//', '//user:hunter2@'), maxResponseBytes: 10 })
  for (const name of ['error', 'redirect', 'cut', 'large']) {
    const { code, message } = await failureOf(call(name))
    expect([name, code, /500|trace|127/.test(message)]).toEqual([name, 'no-response', false])
  }
  expect(await call('good')).toHaveLength(10)
  for (const words of ['status 500', 'status 302', 'max-response is 10']) await warned(words)
  expect(daemon.stderr() + (await daemon.cli(['status'])).stdout).not.toContain('hunter2')
})

test.each([
  ['with the data', (socket) => cutShort(socket, HALF_ANSWER)],
  ['later', (socket) => socket.write(HALF_ANSWER, () => setTimeout(() => socket.resetAndDestroy(), 50))],
])('an answer that states no length is whole at a FIN, and not at a reset that comes %s', async (_, cut) => {
  const url = await startService((body, { socket }) => (`${body}` === 'cut' ? cut(socket) : socket.end(HALF_ANSWER)))
  const { call, warned } = await serving({ http: url })
  expect(await call('whole')).toBe('half')
  expect((await failureOf(call('cut'))).code).toBe('no-response')
  await warned('ECONNRESET')
})

test('requests beyond the concurrency wait, and one that is given up frees its place', async () => {
  const held = []
  const url = await startService((body, _request, response) => held.push({ body: `${body}`, response }))
  const { call, daemon } = await serving({ http: url, concurrency: 2 })
  const [running, waiting] = [new AbortController(), new AbortController()]
  const first = failureOf(call('a', { signal: running.signal }))
  const second = call('b')
  await eventually(() => expect(held).toHaveLength(2))
  const third = failureOf(call('c', { signal: waiting.signal }))
  const fourth = call('d')
  await daemon.json('status')
  expect(held).toHaveLength(2)
  waiting.abort()
  running.abort()
  await Promise.all([first, third])
  await eventually(() => expect(held.map(({ body }) => body).sort()).toEqual(['a', 'b', 'd']))
  for (const { body, response } of held) response.end(body)
  expect(await Promise.all([second, fourth])).toEqual(['b', 'd'])
})

test("a program gets the body, its arguments with no shell, the caller, and none of the daemon's secrets", async () => {
  onTestFinished(() => void vi.unstubAllEnvs())
  vi.stubEnv('PEERLINE_BROKER_TOKEN', 'secret')
  const [daemon, client] = await Promise.all([embedDaemon(), startHost()])
  const script = `const { argv, env } = process
    console.log(JSON.stringify([fs.readFileSync(0, 'utf8'), argv.slice(1), process.cwd(), env.PEERLINE_PEER_ID, env.PEERLINE_BROKER_TOKEN]))`
  const cwd = realpathSync(scratchFolder())
  await daemon.cli(['serve', ID, '--public', '--exec', '--', process.execPath, '-e', script, '$HOME; a', ' b '], {
    cwd,
  })
  const expected = ['$(id)', ['$HOME; a', ' b '], cwd, `${client.id}`, null]
  expect(JSON.parse(await ask(client, daemon.address, ID, '$(id)'))).toEqual(expected)
})

test('a program that ignores a large input still answers', async () => {
  const { call } = await serving({ exec: ['echo', 'hi'] })
  expect(await call('x'.repeat(1_000_000))).toBe('hi\n')
})

test("a program's failure goes to the log, on one line", async () => {
  const { call, warned, daemon } = await serving({
    exec: ['sh', '-c', 'echo partial; printf "no\\n\\033[31m" >&2; exit 3'],
  })
  expect((await failureOf(call())).code).toBe('no-response')
  await warned('status 3')
  expect(daemon.log().at(-1)).toMatchObject({
    level: 'warn',
    protocol: ID,
    message: expect.stringContaining('no\\u000a\\u001b[31m'),
  })
})

test.each([
  ['runs too long', 'wait', { timeoutMs: 1000 }],
  ['prints too much', 'yes', { maxResponseBytes: 1000 }],
])('a program that %s is killed, with what it started', async (_, last, limits) => {
  const { call, daemon } = await serving({ exec: ['sh', '-c', `sleep 50 & echo $! > pid; ${last}`], ...limits })
  await failureOf(call())
  const pidFile = join(daemon.home, 'pid')
  expect(existsSync(pidFile)).toBe(true)
  await eventually(() => expect(isRunning(Number(readFileSync(pidFile, 'utf8')))).toBe(false))
})

test('framing and the size of a request are as declared', async () => {
  const [daemon, client] = await Promise.all([embedDaemon(), startHost({ pipeline: false })])
  await daemon.json('serve', ID, '--public', '--framing', 'varint', '--max-request', '4', '--exec', '--', 'cat')
  const call = (text) =>
    client.request(daemon.address, defineProtocol({ id: ID, codec: bytes(), framing: 'varint' }), Buffer.from(text))
  expect(Buffer.from(await call('four')).toString()).toBe('four')
  await failureOf(call('five!'))
})

test('serving again replaces the handler, a bad one leaves it, and close removes it for good', async () => {
  const { daemon, call } = await serving({ exec: ['echo', 'one'] })
  await daemon.json('serve', ID, '--public', '--exec', '--', 'echo', 'two')
  const bad = await daemon.cli(['serve', ID, '--public', '--exec', '--', 'echo three'])
  expect([bad.code, bad.stderr]).toEqual([2, expect.stringContaining('No shell is used')])
  expect(await call()).toBe('two\n')
  await daemon.json('close', ID)
  expect((await failureOf(call())).code).toBe('unsupported-protocol')
  expect(JSON.parse(readFileSync(join(daemon.home, 'declared.json'))).declarations).toEqual([])
})

test.each([
  [['--exec', '--', 'cat'], '--allow PEER… for some, or --public'],
  [['--public'], 'either --http URL, or --exec'],
  [['--public', '--exec'], 'either --http URL, or --exec'],
  [['--allow', '4lice', '--exec', '--', 'cat'], '--allow: "4lice" is neither'],
  [['--public', '--timeout', 'soon', '--exec', '--', 'cat'], '--timeout must be a time'],
])('serve %j is a wrong call', async (args, words) => {
  const { code, stderr } = await newHome().cli(['serve', ID, '--listen', '127.0.0.1:0', ...args])
  expect([code, stderr]).toEqual([2, expect.stringContaining(words)])
})

test('with no daemon, serve runs as one and saves nothing', async () => {
  const daemon = await startDaemon(['--public', '--exec', '--', 'cat'], { verb: ['serve', ID] })
  expect(await ask(await startHost(), daemon.address, ID, 'hi')).toBe('hi')
  expect((await daemon.stop('SIGINT')).code).toBe(0)
  expect(existsSync(join(daemon.home, 'declared.json'))).toBe(false)
})

test.each(['(sleep 30) >/dev/null &', 'sleep 30 &'])('a program that leaves "%s" behind has answered', async (job) => {
  const [daemon, host] = await Promise.all([embedDaemon(), startHost()])
  await daemon.json('serve', '/job/1', '--public', '--exec', '--', 'sh', '-c', `${job} echo $!`)
  const pid = Number(await ask(host, daemon.address, '/job/1'))
  expect(isRunning(pid)).toBe(true)
  process.kill(pid)
})
