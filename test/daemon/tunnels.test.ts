import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { mkdirSync, renameSync, rmSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { buffer, text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { multiaddr } from '@multiformats/multiaddr'
import { describe, expect, onTestFinished, test } from 'vitest'
import { revealResets } from '../../core/node/hidden-reset.ts'
import { eventually, failureOf, startHost } from '../support/hosts.ts'
import { scratchFolder } from '../support/process.ts'
import { closed, cutShort, deadAddress, startProxy, startTcpServer } from '../support/sockets.ts'
import { ask, ECHO, embedDaemon, newHome, SOME_PEER, startDaemon } from './support.ts'

const ID = '/x/test'

/** Two daemons with a tunnel to a TCP service that keeps its sockets half open. */
async function tunnelTo(
  onSocket,
  { expose = {}, startFar = embedDaemon, startNear = embedDaemon, protocol = ID, viaProxy = false } = {},
) {
  const service = await startTcpServer((socket) => onSocket(Object.assign(socket, { allowHalfOpen: true })))
  const [far, near] = await Promise.all([startFar(), startNear()])
  await far.control('POST', '/v1/tunnels', {
    kind: 'expose',
    protocol,
    to: service.address,
    allow: [near.id],
    ...expose,
  })
  const proxy = viaProxy ? await startProxy(multiaddr(far.address)) : undefined
  const { body } = await near.control('POST', '/v1/tunnels', {
    kind: 'forward',
    protocol,
    listen: '0',
    target: (proxy ?? far).address,
  })
  const port = Number(body.name.split('/').at(-1))
  const open = () => {
    const socket = connect({ port, host: '127.0.0.1', allowHalfOpen: true }).on('error', () => {})
    onTestFinished(() => void socket.destroy())
    return socket
  }
  const carried = () =>
    Promise.all([far, near].map(async ({ control }) => (await control('GET', '/v1/tunnels')).body[0].connections))
  return { far, near, port, open, service, carried, proxy }
}

const echoing = (socket) => socket.pipe(socket)

async function roundTrip(socket, sent) {
  if (socket.destroyed) return 'cut'
  socket.write(sent)
  return `${(await Promise.race([once(socket, 'data'), closed(socket).then(() => ['cut'])]))[0]}`
}

test('the service can answer after the client has ended its half', async () => {
  const { open, carried } = await tunnelTo((socket) => {
    const parts = []
    socket.on('data', (part) => parts.push(part)).on('end', () => socket.end(Buffer.concat(parts).reverse()))
  })
  const messages = [0, 1, 3_000_000, ...Array(20).fill(1000)].map((length) => randomBytes(length))
  const replies = await Promise.all(messages.map((message) => buffer(open().end(message))))
  expect(replies.map((reply, index) => reply.reverse().equals(messages[index]))).not.toContain(false)
  await eventually(async () => expect(await carried()).toEqual([0, 0]))
})

test('the client can go on sending after the service has spoken first and ended its half', async () => {
  const { open, service } = await tunnelTo((socket) => socket.end('banner'))
  const client = open()
  await once(client.resume(), 'end')
  client.end('after the end')
  expect(await text(service.sockets[0])).toBe('after the end')
})

test.each([
  ['a short id', ID],
  ['the longest id', '/'.padEnd(256, 'x')],
])('with %s, every byte arrives once although the connection is cut again and again', async (_, protocol) => {
  const { open, proxy } = await tunnelTo(echoing, { viaProxy: true, protocol })
  const [client, sent, received] = [open(), randomBytes(6_000_000), []]
  let [count, cutAt] = [0, 1]
  for await (const chunk of client.end(sent)) {
    received.push(chunk)
    count += chunk.length
    if (count < cutAt) continue
    cutAt += 2_500_000
    proxy.cut()
  }
  expect(Buffer.concat(received).equals(sent)).toBe(true)
  expect(proxy.sockets.length).toBeGreaterThan(1)
})

test.each([
  ['startNear', { resume: '0' }],
  ['startFar', { resume: '0' }],
  ['startFar', { tunnelResume: '0' }],
])('where %s has %o, the raw form is used, and ends with its connection', async (end, flags) => {
  const { open, proxy, near } = await tunnelTo(echoing, { viaProxy: true, [end]: () => embedDaemon(flags) })
  const client = open()
  await roundTrip(client, 'one')
  const calls = []
  near.host.on('outbound:failure', (call) => calls.push(call))
  expect([await roundTrip(open(), 'two'), calls, near.host.pendingRequests()]).toEqual(['two', [], []])
  proxy.cut()
  await expect(text(client)).rejects.toMatchObject({ code: 'ECONNRESET' })
})

test('a client that does not read holds the service back', async () => {
  const block = Buffer.alloc(1024 * 1024)
  let sentMiB = 0
  const { open } = await tunnelTo(async (socket) => {
    for (; sentMiB < 200; sentMiB++) await new Promise((resolve) => socket.write(block, resolve))
  })
  open()
  for (let before = -1; sentMiB === 0 || sentMiB > before; await sleep(500)) before = sentMiB
  expect(sentMiB).toBeLessThan(64)
})

test.each([
  ['the service resets', ({ service }) => service.sockets[0].resetAndDestroy()],
  ['the far daemon dies', ({ far }) => far.stop('SIGKILL'), startDaemon],
  ['the tunnel is closed', ({ far }) => far.json('close', ID)],
])('when %s, the client sees a reset and not a clean end', async (_, breakIt, startFar = embedDaemon) => {
  const tunnel = await tunnelTo(echoing, { startFar })
  const client = tunnel.open()
  await roundTrip(client, 'so far')
  const rest = expect(text(client)).rejects.toMatchObject({ code: 'ECONNRESET' })
  await breakIt(tunnel)
  await rest
})

test.each([
  ['is still sending', (client) => client.write('go'), 'data'],
  ['has ended its half', (client) => client.end(), 'end'],
])('a reset behind unread data reaches a client that %s', async (_, ask, event) => {
  const { open } = await tunnelTo((socket) => socket.resume().once(event, () => cutShort(socket, 'half')))
  const client = revealResets(open())
  ask(client)
  await expect(text(client)).rejects.toMatchObject({ code: 'ECONNRESET' })
})

test('a reset behind unread data reaches the service', async () => {
  const { open, service } = await tunnelTo((socket) => revealResets(socket).write('hello'))
  const client = open()
  await once(client, 'data')
  const upload = text(service.sockets[0])
  cutShort(client, 'half')
  await expect(upload).rejects.toMatchObject({ code: 'ECONNRESET' })
})

test('a client that resets ends the connection to the service', async () => {
  const { open, service, carried } = await tunnelTo(echoing)
  const client = open()
  await roundTrip(client, 'hi')
  client.resetAndDestroy()
  await closed(service.sockets[0])
  await eventually(async () => expect(await carried()).toEqual([0, 0]))
})

test('a half-closed connection is released when the other daemon dies', async () => {
  const { open, near, far, service } = await tunnelTo((socket) => socket.resume(), { startNear: startDaemon })
  open().end()
  await eventually(() => expect(service.sockets[0].readableEnded).toBe(true))
  await near.stop('SIGKILL')
  await eventually(async () => expect((await far.control('GET', '/v1/tunnels')).body[0].connections).toBe(0))
})

test('the bytes are raw, and a stranger never reaches the service or the log', async () => {
  const [friend, stranger] = [await startHost({ pipeline: false }), await startHost({ pipeline: false })]
  const { far, service } = await tunnelTo(echoing, { expose: { allow: [`${friend.id}`] } })
  await failureOf(ask(stranger, far.address, ID, 'let me in'))
  expect(service.sockets).toHaveLength(0)
  expect(await ask(friend, far.address, ID, 'no header')).toBe('no header')
  await eventually(() => expect(far.log().map(({ event }) => event)).toEqual(['added', 'tunnel:close']))
  expect(far.stderr()).not.toContain(`${stranger.id}`)
})

test('only a peer that loses its access is cut', async () => {
  const { far, near, open, service, carried } = await tunnelTo(echoing)
  const live = open()
  await roundTrip(live, 'before')
  await far.json('expose', ID, service.address, '--allow', SOME_PEER, near.id)
  expect((await far.cli(['status'])).stdout).toContain(`for ${SOME_PEER}, ${near.id}`)
  expect([await roundTrip(live, 'still'), await carried()]).toEqual(['still', [1, 1]])
  await Promise.all([closed(live), far.json('expose', ID, service.address, '--allow', SOME_PEER)])
  await eventually(() => expect(near.stderr()).toContain('does not allow this host'))
})

test('a connection is logged at both ends, and is not counted as a request', async () => {
  const { far, near, open } = await tunnelTo((socket) => socket.resume().end('four'))
  await text(open().end('seven..'))
  for (const [daemon, peer, sentBytes, receivedBytes] of [
    [far, near.id, 4, 7],
    [near, far.id, 7, 4],
  ]) {
    const line = { event: 'tunnel:close', peer, sentBytes, receivedBytes, code: undefined }
    await eventually(() => expect(daemon.log().at(-1)).toMatchObject(line))
    expect((await daemon.json('status')).protocols).toEqual([])
  }
})

test('more connections than a peer may have calls are carried at once', async () => {
  const { open, carried } = await tunnelTo(echoing)
  await Promise.all(Array.from({ length: 130 }, () => roundTrip(open(), 'hi')))
  expect(await carried()).toEqual([130, 130])
})

test('connections over the limit are reset', async () => {
  const { open, far } = await tunnelTo(echoing, { expose: { maxConnections: 1 } })
  const first = open()
  await roundTrip(first, 'one')
  await expect(text(open())).rejects.toMatchObject({ code: 'ECONNRESET' })
  expect(await roundTrip(first, 'still')).toBe('still')
  await eventually(() => expect(far.stderr()).toContain('max-connections is 1'))
})

test('a service that is down resets the client, and is logged', async () => {
  const { open, far } = await tunnelTo(echoing, { expose: { to: await deadAddress() } })
  await expect(text(open())).rejects.toMatchObject({ code: 'ECONNRESET' })
  await eventually(() => expect(far.stderr()).toContain('ECONNREFUSED'))
})

test('a connection lasts through a reload, and gets its time on stopping', async () => {
  const { open, near, far } = await tunnelTo(echoing, { startFar: startDaemon })
  const client = open()
  await roundTrip(client, 'one')
  await far.json('reload')
  const exits = [near.cli(['stop']), far.stop('SIGTERM')]
  await eventually(() =>
    expect([near.stderr(), far.stderr()]).toEqual(Array(2).fill(expect.stringContaining('stopping'))),
  )
  expect(await text(client.end('two'))).toBe('two')
  expect(await Promise.all(exits)).toMatchObject([{ code: 0 }, { code: 0 }])
})

describe('a change of the configuration', () => {
  const table = (kind, keys) =>
    `[[${kind}]]\n${Object.entries(keys)
      .map(([key, value]) => `${key} = ${JSON.stringify(value)}\n`)
      .join('')}`

  /** Two configured daemons, and a connection through their tunnel. */
  async function configuredTunnel() {
    const expose = { protocol: ID, to: (await startTcpServer(echoing)).address, public: true, 'max-connections': 99 }
    const far = await embedDaemon({}, { config: table('expose', expose) })
    const forward = { protocol: ID, listen: `unix:${join(scratchFolder(), 'near.sock')}`, target: far.address }
    const near = await embedDaemon({}, { config: table('forward', forward) })
    const open = () => {
      const socket = connect(forward.listen.slice('unix:'.length)).on('error', () => {})
      onTestFinished(() => void socket.destroy())
      return socket
    }
    const live = open()
    await roundTrip(live, 'before')
    return { far, near, expose, forward, live, open }
  }

  test('that fails cuts no connection, and the old tunnels take new ones', async () => {
    const { far, near, expose, forward, live, open } = await configuredTunnel()
    const busyPort = table('forward', { protocol: '/x/b', listen: (await startTcpServer()).address, target: SOME_PEER })
    const busyProtocol = table('expose', { ...expose, protocol: ECHO })
    for (const [daemon, changed] of [
      [far, table('expose', { ...expose, 'max-connections': 9 })],
      [near, table('forward', { ...forward, 'max-connections': 9 })],
      [far, ''],
      [near, ''],
    ]) {
      for (const [failing, words] of [
        [busyPort, 'EADDRINUSE'],
        [busyProtocol, 'already has a handler'],
      ]) {
        const before = (await daemon.json('status')).tunnels.map(({ declaration }) => declaration)
        daemon.configure(changed + failing)
        expect((await daemon.cli(['reload'])).stderr).toContain(words)
        expect((await daemon.json('status')).tunnels.map(({ declaration }) => declaration)).toEqual(before)
        expect([await roundTrip(live, 'still'), await roundTrip(open(), 'new')]).toEqual(['still', 'new'])
      }
    }
  })

  test('cuts a connection only if the tunnel no longer leads where it did', async () => {
    const { far, near, expose, forward, live, open } = await configuredTunnel()
    far.configure(table('expose', { ...expose, 'max-connections': 2 }))
    near.configure(table('forward', { ...forward, target: [`/ip4/127.0.0.1/tcp/1/p2p/${far.id}`, far.address] }))
    await Promise.all([far.json('reload'), near.json('reload')])
    const replies = [await roundTrip(live, 'still'), await roundTrip(open(), 'new'), await roundTrip(open(), 'third')]
    expect(replies).toEqual(['still', 'new', 'cut'])
    far.configure(table('expose', { ...expose, to: (await startTcpServer(echoing)).address }))
    await Promise.all([closed(live), far.json('reload')])
    expect(await roundTrip(open(), 'new')).toBe('new')
  })
})

test('a replacement or a removal that cannot be saved cuts no connection', async () => {
  const { far, near, open, port, service } = await tunnelTo(echoing)
  const live = open()
  await roundTrip(live, 'before')
  for (const { home } of [far, near]) {
    rmSync(join(home, 'declared.json'))
    mkdirSync(join(home, 'declared.json'))
  }
  for (const [daemon, ...args] of [
    [far, 'expose', ID, service.address, '--public'],
    [far, 'close', ID],
    [near, 'forward', '/x/other', `${port}`, far.address],
    [near, 'close', `${port}`],
  ]) {
    expect((await daemon.cli(args)).stderr).toContain('cannot write')
    expect([await roundTrip(live, 'still'), await roundTrip(open(), 'new')]).toEqual(['still', 'new'])
  }
})

test('close frees the port', async () => {
  const { near, port, open } = await tunnelTo(echoing)
  await near.json('close', `${port}`)
  await expect(text(open())).rejects.toMatchObject({ code: 'ECONNREFUSED' })
})

test('Unix sockets work at both ends, with commands that run in the foreground', async () => {
  const cwd = scratchFolder()
  const service = createServer({ allowHalfOpen: true }, echoing)
  await once(service.listen(join(cwd, 'service.sock')), 'listening')
  onTestFinished(() => void service.close())
  const far = await startDaemon(['--public'], { verb: ['expose', ID, 'unix:service.sock'], cwd })
  const forward = { verb: ['forward', ID, 'unix:near.sock', far.address], cwd }
  // A socket file that nothing listens on, as a killed process leaves it.
  const dead = createServer()
  await once(dead.listen(join(cwd, 'dead.sock')), 'listening')
  renameSync(join(cwd, 'dead.sock'), join(cwd, 'near.sock'))
  dead.close()
  await newHome().start([], forward)
  expect(await text(connect(join(cwd, 'near.sock')).end('hello'))).toBe('hello')
})
