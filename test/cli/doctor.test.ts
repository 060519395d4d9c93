import { randomBytes } from 'node:crypto'
import { chmodSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { cliWorld } from '../autotls/support/cli-world.ts'
import { embedDaemon, newHome, SOME_PEER, startService } from '../daemon/support.ts'
import { createAuthority } from '../support/certificates.ts'
import { LOOPBACK, portOf, startServer } from '../support/hosts.ts'
import { deadAddress, startTcpServer } from '../support/sockets.ts'

async function examine(args, { cli } = newHome()) {
  const { code, stdout } = await cli(['doctor', '--json', ...args])
  const { ok, findings } = JSON.parse(stdout)
  expect(code).toBe(ok ? 0 : 1)
  const failed = findings.find(({ outcome }) => outcome === 'failed')
  const steps = findings.map(({ step, outcome }) => `${step} ${outcome}`)
  return { ok, steps, failure: failed && `${failed.step}: ${failed.message}. ${failed.advice}` }
}

async function secureServer(name) {
  const authority = await createAuthority()
  const server = await startServer({ listen: [`${LOOPBACK}/tls/ws`], tls: await authority.issue(name) })
  const root = join(newHome().home, 'root.pem')
  writeFileSync(root, authority.root)
  return { url: `/dns4/localhost/tcp/${portOf(server.addresses[0])}/tls/ws`, root }
}

const addressOf = async (options) => `${(await startServer(options)).addresses[0]}`

describe('a target', () => {
  test('passes every step over WSS', async () => {
    const { url, root } = await secureServer('localhost')
    const steps = ['DNS', 'TCP', 'TLS', 'WebSocket', 'negotiation', 'security', 'identify', 'ping', 'address']
    expect(await examine([url, '--trust-root', root])).toEqual({ ok: true, steps: steps.map((step) => `${step} ok`) })
  })

  test.each([
    ['a closed port', async () => [await deadAddress()], /^TCP: nothing listens.*Start the peer/],
    [
      'a silent port',
      async () => [(await startTcpServer()).address, '--timeout', '1s'],
      /^negotiation: it stayed silent/,
    ],
    [
      'an SSH server',
      async () => [(await startTcpServer((socket) => socket.write('SSH-2.0-Test\r\n\r\n\r\n\r\n'))).address],
      /^negotiation: another service answered: "SSH-2.0-Test"/,
    ],
    [
      'a web server',
      async () => [new URL(await startService(() => {})).host],
      /^negotiation: an HTTP server answered.*add \/ws/,
    ],
    [
      'no WebSockets',
      async () => [(await addressOf()).replace('/p2p', '/ws/p2p')],
      /^WebSocket: .*must listen on a \/ws address/,
    ],
    [
      'no certificate',
      async () => [(await addressOf()).replace('/p2p', '/tls/ws/p2p')],
      /^TLS: no TLS handshake.*no certificate yet/,
    ],
    [
      'an unknown CA',
      async () => [(await secureServer('localhost')).url],
      /^TLS: the certificate is not trusted.*--trust-root/,
    ],
    [
      'another name',
      () => secureServer('other.test').then(({ url, root }) => [url, '--trust-root', root]),
      /^TLS: .*other\.test.*Dial the name/,
    ],
    [
      'a private network',
      async () => [await addressOf({ preSharedKey: randomBytes(32) }), '--timeout', '1s'],
      /^negotiation: .*--swarm-key/,
    ],
    [
      'another key',
      async () => [(await addressOf()).replace(/\w+$/, SOME_PEER)],
      /^security: expected peer.*end the address in \/p2p\/12D3/,
    ],
    [
      'no common handshake',
      async () => [await addressOf({ security: ['tls'] }), '--security', 'noise'],
      /^security: .*Noise or TLS/,
    ],
    ['an allow list', async () => [await addressOf({ allow: [SOME_PEER] })], /^(security|identify): .*allow/],
    ['no address', async () => [SOME_PEER], /^connect: .*Give an address/],
  ])('with %s, it names the step and what to do', async (_, setUp, expected) => {
    expect(await examine(await setUp())).toMatchObject({ ok: false, failure: expect.stringMatching(expected) })
  })

  test('WebTransport and WebRTC are named as unsupported, and fail only if nothing else is left', async () => {
    const address = await addressOf()
    const unsupported = ['quic-v1/webtransport', 'webrtc-direct'].map((rest) =>
      address.replace(/tcp\/\d+/, `udp/9/${rest}`),
    )
    const { code, stdout } = await newHome().cli(['doctor', [...Array(5).fill(unsupported).flat(), address].join('\n')])
    expect(code).toBe(0)
    expect(stdout).toMatch(/note +transport +.* not support WebTransport[\s\S]*not support WebRTC[\s\S]*ok +identify/)
    expect((await examine([unsupported[1]])).failure).toMatch(/^transport: .* not support WebRTC/)
  })

  test('one address that works is enough, and the text says so', async () => {
    const { code, stdout } = await newHome().cli(['doctor', `${await deadAddress()},${await addressOf()}`])
    expect(code).toBe(0)
    expect(stdout).toMatch(
      /failed +TCP +nothing listens there\n[\s\S]*ok +identify +peerline[\s\S]*not in every way\.\n$/,
    )
  })
})

describe('this node', () => {
  test('a running daemon is dialed, and told that it lacks a public address', async () => {
    const steps = ['settings', 'key', 'daemon', 'TCP', 'negotiation', 'security', 'identify', 'ping']
    expect(await examine([], await embedDaemon())).toEqual({
      ok: true,
      steps: [...steps.map((step) => `${step} ok`), 'address note'],
    })
  })

  test('bad settings, a busy port and a readable key are found', async () => {
    const place = newHome({ config: 'lisen = []' })
    expect((await examine([], place)).failure).toContain('Did you mean "listen"?')
    place.configure(`listen = ["${(await startTcpServer()).address}"]`)
    expect((await examine([], place)).failure).toMatch(/^listen: .*EADDRINUSE/)
    chmodSync((await place.json('key generate')).path, 0o644)
    expect((await examine([], place)).failure).toMatch(/^key: other users can read/)
  })

  test('with AutoTLS on, the address, the broker and the CA are checked', async () => {
    const { options } = await cliWorld()
    const listen = await deadAddress()
    const config = (ca, more) =>
      `listen = "${listen}"\n[autotls]\nenabled = true\nca = "${ca}"\nbroker = "${options.broker}"\ndomain = "forge.test"\n${more}`
    const good = await examine([], newHome({ config: config(options.ca, 'allow-private-addresses = true') }))
    expect(good.steps.slice(-3)).toEqual(['address ok', 'broker ok', 'CA ok'])
    const bad = await examine([], newHome({ config: config(options.broker, '') }))
    expect(bad.steps.slice(-3)).toEqual(['address failed', 'broker ok', 'CA failed'])
    expect(bad.failure).toContain('--announce')
  })
})

test('a peer that allows only the running daemon passes', async () => {
  const daemon = await embedDaemon()
  const [friend, other] = [await addressOf({ allow: [daemon.id] }), await addressOf({ allow: [SOME_PEER] })]
  expect((await examine([friend], daemon)).steps).toEqual(expect.arrayContaining(['identify ok', 'ping ok']))
  expect((await examine([other], daemon)).ok).toBe(false)
})
