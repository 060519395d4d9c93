import { randomBytes } from 'node:crypto'
import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { multiaddr } from '@multiformats/multiaddr'
import { describe, expect, test } from 'vitest'
import { bytes, defineProtocol, text } from '../../src/index.ts'
import { ECHO, embedDaemon, newHome, SOME_PEER } from '../daemon/support.ts'
import { echo, eventually, LOOPBACK, portOf, startServer, startStock } from '../support/hosts.ts'
import { deadAddress, startProxy } from '../support/sockets.ts'

async function startWhoAmI() {
  const server = await startServer({ perf: true, listen: [LOOPBACK, `${LOOPBACK}/ws`] })
  await server.handle(defineProtocol({ id: '/who/1', codec: text() }), (_, { peer }) => `${peer}`)
  return { server, address: `${server.addresses[0]}`, port: portOf(server.addresses[0]) }
}

describe.each([
  ['a temporary node', async () => newHome()],
  ['the daemon', embedDaemon],
])('through %s', (_, setUp) => {
  test('request writes the very bytes, from a flag, a file or standard input', async () => {
    const [{ cli, exec, home }, { address }] = await Promise.all([setUp(), startWhoAmI()])
    // Binary, but with few line breaks: `launch` stops reading after 1,024 lines that nobody has asked for.
    const input = Buffer.concat([randomBytes(10_000), Buffer.alloc(300_000, 0xff)])
    writeFileSync(join(home, 'body'), input)
    expect(await cli(['request', address, echo.id, '--data', 'hi'])).toMatchObject({
      code: 0,
      stdout: 'hi',
      stderr: '',
    })
    expect((await cli(['request', address, echo.id, '--file', join(home, 'body')])).bytes.equals(input)).toBe(true)
    expect((await exec(['request', address, echo.id], { input })).bytes.equals(input)).toBe(true)
  })

  test('the peer sees the id that `id` prints, and a URL is a target', async () => {
    const [{ cli }, { port }] = await Promise.all([setUp(), startWhoAmI()])
    const id = (await cli(['id', '--short'])).stdout.trim()
    expect((await cli(['request', `ws://127.0.0.1:${port}`, '/who/1'])).stdout).toBe(id)
  })

  test('a failure is one line and exit 1, and a wrong call exit 2', async () => {
    const [{ cli }, { address, port }] = await Promise.all([setUp(), startWhoAmI()])
    const cases = [
      [[address, '/none/1'], 1, 'does not speak /none/1'],
      [[await deadAddress(), echo.id], 1, 'ECONNREFUSED'],
      [[`127.0.0.1:${port}/p2p/${SOME_PEER}`, echo.id], 1, `expected peer ${SOME_PEER}`],
      [[address, echo.id, '-d', 'four', '--max-response', '3'], 1, 'is 3'],
      [['127.0.0.1', echo.id], 2, 'Did you mean /ip4/127.0.0.1/tcp/4001?'],
    ]
    for (const [args, code, words] of cases) {
      const { stderr, ...result } = await cli(['request', ...args])
      expect(result).toMatchObject({ code, stdout: '' })
      expect(stderr.trim().split('\n')).toEqual([expect.stringContaining(words)])
    }
  })

  test('on a terminal, a large request and perf show the bytes that have passed', async () => {
    const [{ cli }, { address }] = await Promise.all([setUp(), startWhoAmI()])
    // The proxy stops after 300 kB, until the command has shown that much.
    let [passedBytes, gate] = [0, Promise.withResolvers()]
    const proxy = await startProxy(multiaddr(address), (_, chunk) => {
      passedBytes += chunk.length
      return passedBytes > 300_000 ? gate.promise : undefined
    })
    const onStderr = (text) => /B\/s/.test(text) && gate.resolve()
    for (const [args, line] of [
      [['request', proxy.address, echo.id], /Calling \/test\/echo\/1.0.0… .*B\/s/],
      [
        ['perf', proxy.address, '--upload', '0', '--download', '5MB'],
        /0 B up, then 5.0 MB down: \d+% of 5.0 MB, .*B\/s, .* left/,
      ],
    ]) {
      const { code, stderr } = await cli(args, {
        input: Buffer.alloc(1e6),
        env: { TERM: 'xterm' },
        hasTerminal: true,
        onStderr,
      })
      expect([code, stderr, stderr.endsWith('\r\u001b[K')]).toEqual([0, expect.stringMatching(line), true])
      passedBytes = 0
      gate = Promise.withResolvers()
    }
  })

  test('a list is a target, with newlines or commas, and with addresses that cannot be dialed', async () => {
    const [{ cli }, { server, address }] = await Promise.all([setUp(), startWhoAmI()])
    const others = ['quic-v1/webtransport', 'webrtc-direct'].map(
      (rest) => `/ip4/127.0.0.1/udp/9/${rest}/p2p/${server.id}`,
    )
    for (const separator of ['\n', '\r\n', ',']) {
      const list = [...others, address, ''].join(separator)
      expect(await cli(['request', list, echo.id, '-d', 'hi'])).toMatchObject({ code: 0, stdout: 'hi' })
    }
  })

  test('ping, id and perf report on a peer', async () => {
    const [{ cli, json }, { server, address }] = await Promise.all([setUp(), startWhoAmI()])
    const peer = `${server.id}`
    expect(await json('id', address)).toMatchObject({
      id: peer,
      agent: expect.stringMatching(/^peerline\//),
      protocols: expect.arrayContaining(['/who/1']),
    })
    const { stdout } = await cli(['ping', address, '-n', '2', '-i', '0', '--json'])
    const pong = { event: 'pong', peer, latencyMs: expect.any(Number) }
    expect(
      stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    ).toMatchObject([pong, pong, { event: 'summary', sent: 2, received: 2 }])
    expect(await json('perf', address, '--upload', '1MB', '--download', '2MiB')).toMatchObject({
      peer,
      uploadBytes: 1e6,
      downloadBytes: 2 ** 21,
    })
  })
})

test('a request to the daemon of the same home is answered, however it is named', async () => {
  const daemon = await embedDaemon({ perf: true })
  for (const target of [daemon.address, daemon.id, daemon.address.replace(/\/p2p.*/, '')]) {
    expect(await daemon.cli(['request', target, ECHO, '--data', 'hi'])).toMatchObject({ code: 0, stdout: 'hi' })
  }
  expect((await daemon.cli(['perf', daemon.id, '--upload', '1kB', '--download', '0'])).stdout).toMatch(
    /Upload +1\.0 kB in .* Mbit\/s\n$/,
  )
})

test("with no daemon, a request to another node with the home's key reaches that node", async () => {
  const { home, cli } = newHome()
  const { addresses } = await startServer({ home })
  expect((await cli(['request', `${addresses[0]}`, echo.id, '-d', 'hi'])).stdout).toBe('hi')
})

test('temporary nodes run side by side, know the peers of the home, and write nothing', async () => {
  const [daemon, { server, address }] = await Promise.all([embedDaemon(), startWhoAmI()])
  await daemon.json('connect', address)
  await daemon.json('stop')
  const before = readdirSync(daemon.home)
  const replies = await Promise.all([daemon.exec, daemon.cli].map((run) => run(['request', `${server.id}`, '/who/1'])))
  expect(replies).toMatchObject([{ stdout: daemon.id }, { stdout: daemon.id }])
  expect(readdirSync(daemon.home)).toEqual(before)
})

test('request speaks varint framing', async () => {
  const server = await startServer({ pipeline: false })
  await server.handle(defineProtocol({ id: '/framed/1', codec: bytes(), framing: 'varint' }), (body) => body)
  expect(
    (await newHome().cli(['request', `${server.addresses[0]}`, '/framed/1', '--framing', 'varint', '-d', 'hi'])).stdout,
  ).toBe('hi')
})

test('a lost ping is counted, and makes the exit 1', async () => {
  const server = await startServer()
  let isSilent = false
  const proxy = await startProxy(server.addresses[0], () => (isSilent ? server.close() : undefined))
  const onStdout = () => {
    isSilent = true
  }
  const { code, stdout } = await newHome().cli(['ping', proxy.address, '-n', '2', '-i', '0'], { onStdout })
  expect([code, stdout]).toEqual([
    1,
    expect.stringMatching(/^Pong from \w+ in \d+\.\d\d ms\nLost: .*\n1 of 2 answered/),
  ])
})

test("a peer's words cannot drive the terminal", async () => {
  const stock = await startStock({ nodeInfo: { userAgent: 'evil\u001b[2J\nId  forged' } })
  const { stdout } = await newHome().cli(['id', `${stock.getMultiaddrs()[0]}`])
  expect(stdout).toContain('evil\\u001b[2J\\u000aId  forged')
})

test('peers lists what connect made, and disconnect ends the keeping', async () => {
  const [daemon, { server }] = await Promise.all([embedDaemon({ security: 'tls' }), startWhoAmI()])
  const peer = `${server.id}`
  await daemon.json('connect', '--keep', `${server.addresses[1]}`)
  expect(await daemon.json('peers')).toMatchObject({
    connections: [{ peer, direction: 'outbound', transport: 'ws', security: 'tls', latencyMs: expect.any(Number) }],
    kept: [{ peer, isConnected: true }],
  })
  expect((await daemon.cli(['peers'])).stdout).toMatch(new RegExp(`^PEER +DIR.*\n${peer} +out +ws +tls +[\\d.]+ ms`))
  expect(await daemon.json('disconnect', peer)).toEqual({ peer, wasConnected: true, wasKept: true })
  const nobody = { connections: [], kept: [], moves: [], paths: [] }
  await eventually(async () => expect(await daemon.json('peers')).toEqual(nobody))
})

test('connect --keep to a peer that is down says so, and keeps it', async () => {
  const daemon = await embedDaemon()
  const { code, stderr } = await daemon.cli(['connect', '--keep', `${await deadAddress()}/p2p/${SOME_PEER}`])
  expect([code, stderr]).toEqual([1, expect.stringContaining('The daemon keeps trying')])
  expect((await daemon.cli(['status'])).stdout).toMatch(/Kept +\w+ redialing \(.*ECONNREFUSED/)
})
