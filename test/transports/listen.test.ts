import { once } from 'node:events'
import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { connect } from 'node:tls'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { describe, expect, test } from 'vitest'
import { createHost } from '../../src/index.ts'
import { createAuthority } from '../support/certificates.ts'
import { echo, eventually, failureOf, LOOPBACK, portOf, startHost, startServer } from '../support/hosts.ts'
import { scratchFolder, start } from '../support/process.ts'
import { closed, openSocket } from '../support/sockets.ts'

const authority = await createAuthority()
const tls = await authority.issue('127.0.0.1', 'node.test')
const SHARED = [LOOPBACK, `${LOOPBACK}/ws`, `${LOOPBACK}/tls/ws`]

async function expectEcho(target, options) {
  const client = await startHost(options)
  expect(await client.request(target, echo, Uint8Array.of(7))).toEqual(Uint8Array.of(7))
  return client.libp2p.getConnections()[0]
}

describe('one port', () => {
  test.each(['', '/ws', '/wss', '/tls/ws', '/tls/sni/node.test/ws'])('serves a dial to "%s"', async (suffix) => {
    const server = await startServer({ listen: SHARED, tls })
    const base = `/ip4/127.0.0.1/tcp/${portOf(server.addresses[0])}`
    expect(server.addresses.map(String)).toEqual(
      ['', '/ws', '/tls/ws'].map((layer) => `${base}${layer}/p2p/${server.id}`),
    )
    await expectEcho(`${base}${suffix}/p2p/${server.id}`, { trustedRoots: [authority.root] })
    const seenAs = suffix === '' ? '' : suffix === '/ws' ? '/ws' : '/tls/ws'
    expect(server.libp2p.getConnections()[0].remoteAddr.toString()).toMatch(new RegExp(`/tcp/\\d+${seenAs}/p2p/`))
  })

  test.each(['', '\x13', 'GET / HTTP/1.1\r\n', '\x16\x03\x01'])(
    'drops a socket that stalls after %j',
    async (bytes) => {
      const server = await startServer({ listen: SHARED, tls, handshakeTimeoutMs: 100 })
      const socket = await openSocket(server.addresses[0])
      socket.write(bytes, 'latin1')
      await closed(socket)
      expect(socket.destroyed).toBe(true)
    },
  )

  test('survives junk, and tells a web browser what it has reached', async () => {
    const server = await startServer({ listen: SHARED, tls })
    for (const junk of ['\xff\xff\xff\xff', 'GET \x00\r\n\r\n', '\x16\x03\x01\x00\x01\xff\xff\xff\xff', 'x']) {
      await closed((await openSocket(server.addresses[0])).end(junk, 'latin1'))
    }
    expect((await fetch(`http://127.0.0.1:${portOf(server.addresses[0])}/`)).status).toBe(426)
    await expectEcho(server.addresses[0])
  })

  test('serves only what was asked for', async () => {
    const server = await startServer()
    const error = await failureOf((await startHost()).connect(`/ip4/127.0.0.1/tcp/${portOf(server.addresses[0])}/ws`))
    expect(error.code).toBe('dial-failed')
  })

  test("serves an automatic certificate beside the operator's own, by name", async () => {
    const events = Promise.withResolvers()
    const server = await startServer({
      listen: SHARED,
      tls,
      services: { tap: (components) => ({ done: events.resolve(components.events) }) },
    })
    ;(await events.promise).safeDispatchEvent('certificate:renew', { detail: await authority.issue('*.forge.test') })
    for (const [servername, names] of [
      ['a.forge.test', /forge/],
      ['node.test', /node/],
      [undefined, /node/],
    ]) {
      const socket = connect({ host: '127.0.0.1', port: portOf(server.addresses[0]), servername, ca: authority.root })
      await once(socket, 'secureConnect')
      expect(socket.getPeerCertificate().subjectaltname).toMatch(names)
      socket.destroy()
    }
  })
})

describe('WSS', () => {
  test('checks the certificate, against the roots of the dialing host alone', async () => {
    const server = await startServer({ listen: [`${LOOPBACK}/wss`], tls })
    await expectEcho(server.addresses, { trustedRoots: [authority.root] })
    expect((await failureOf((await startHost()).connect(server.addresses))).message).toMatch(/certificate/)
    const misnamed = server.addresses[0].toString().replace('/wss', '/tls/sni/other.test/ws')
    const trusting = await startHost({ trustedRoots: [authority.root] })
    expect((await failureOf(trusting.connect(misnamed))).message).toMatch(/other\.test.*altnames/)
  })
})

test.each(['/ip6/::1/tcp/0', '/ip6/::1/tcp/0/ws'])('listens and dials on %s', async (address) => {
  await expectEcho((await startServer({ listen: [address] })).addresses)
})

describe('Unix sockets', () => {
  test("take Go's spelling, and leave no file", async () => {
    const path = join(scratchFolder(), 'node.sock')
    const server = await startServer({ listen: [`/unix${path}`] })
    await expectEcho(server.addresses[0].toString())
    await expectEcho(`/unix${path}`)
    expect((await failureOf(createHost({ listen: [`/unix${path}`] }))).code).toBe('listen-failed')
    await server.close()
    await eventually(() => expect(existsSync(path)).toBe(false))
  })

  test('replace the socket of a killed process, but never another file', async () => {
    const [path, file] = ['node.sock', 'notes.txt'].map((name) => join(scratchFolder(), name))
    const killed = start(process.execPath, [
      '-e',
      'net.createServer().listen(process.argv[1], () => console.log())',
      path,
    ])
    await killed.nextLine()
    await killed.stop()
    await expectEcho((await startServer({ listen: [`/unix${path}`] })).addresses)
    writeFileSync(file, 'keep me')
    expect((await failureOf(createHost({ listen: [`/unix${file}`] }))).code).toBe('listen-failed')
    expect(existsSync(file)).toBe(true)
  })
})

describe.each(['noise', 'tls'])('secured with %s', (security) => {
  test.each(['Ed25519', 'secp256k1', 'RSA'])('%s identities connect, and a wrong one is named', async (type) => {
    const server = await startServer({ privateKey: await generateKeyPair(type) })
    const options = { security: [security], privateKey: await generateKeyPair(type) }
    expect((await expectEcho(server.addresses, options)).encryption).toContain(security)
    const expected = (await startHost(options)).id.toString()
    const misled = await startHost({ security: [security] })
    const error = await failureOf(
      misled.connect(server.addresses[0].toString().replace(server.id.toString(), expected)),
    )
    expect(error).toMatchObject({ code: 'wrong-peer', data: { expected, actual: server.id.toString() } })
    expect(error.message).toContain(`expected peer ${expected}, but ${server.id} answered`)
  })
})

test.each([
  [{ listen: [`${LOOPBACK}/tls/ws`] }, 'listen-failed', /give a certificate in the tls option/],
  [{ listen: ['/dns4/localhost/tcp/0'] }, 'listen-failed', /give an IP address/],
  [{ listen: [LOOPBACK, '/ip4/127.0.0.1/udp/0'] }, 'listen-failed', /no transport listens on \/ip4\/127.0.0.1\/udp\/0/],
  [{ listen: ['127.0.0.1:4001'] }, 'invalid-address', /127\.0\.0\.1:4001/],
  [{ listen: LOOPBACK }, 'invalid-argument', /listen must be a list/],
  [{ tls: { cert: 'junk', key: 'junk' } }, 'invalid-argument', /TLS certificate/],
  [{ trustedRoots: ['junk'] }, 'invalid-argument', /trustedRoots/],
  [{ security: ['plaintext'] }, 'invalid-argument', /security must be "noise" or "tls"/],
  [{ privateKey: 'hunter2' }, 'invalid-argument', /^(?!.*hunter2)privateKey/],
])('refuses %j', async (options, code, message) => {
  expect(await failureOf(createHost(options))).toMatchObject({ code, message: expect.stringMatching(message) })
})

test.each([LOOPBACK, '/ip6/::1/tcp/0'])('a port in use on %s is an error with its cause', async (address) => {
  const taken = address.replace(/0$/, portOf((await startServer({ listen: [address] })).addresses[0]))
  const error = await failureOf(createHost({ listen: [LOOPBACK, taken] }))
  expect(error).toMatchObject({
    code: 'listen-failed',
    cause: { code: 'EADDRINUSE' },
    message: expect.stringContaining(taken),
  })
})
