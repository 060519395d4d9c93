import { once } from 'node:events'
import { readdirSync, writeFileSync } from 'node:fs'
import { get } from 'node:http'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { tls } from '@libp2p/tls'
import { describe, expect, onTestFinished, test } from 'vitest'
import { RateLimit } from '../../autotls/broker/rate-limit.ts'
import { autoTls } from '../../src/autotls.ts'
import { scratchFolder } from '../support/process.ts'
import { statusOfRaw } from '../support/sockets.ts'
import { eventually, servedCertificate, stockNode } from './support/nodes.ts'
import { ownBroker, UNSET, VALUE, zoneOf } from './support/own-broker.ts'
import { createPki } from './support/pki.ts'
import { scriptedCa } from './support/scripted-ca.ts'

async function peer(options = {}) {
  const key = await generateKeyPair('Ed25519')
  const node = await stockNode({ privateKey: key, ...options })
  const addresses = node.getMultiaddrs().map(String)
  return { key, id: node.peerId, addresses, body: { value: VALUE, addresses } }
}

/** A port that accepts connections, counts them and says nothing. */
async function silentPort() {
  const sockets = []
  const server = createServer((socket) => sockets.push(socket.on('error', () => {}).resume()))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  const { port } = server.address()
  return { port, sockets, body: { value: VALUE, addresses: [`/ip4/127.0.0.1/tcp/${port}`] } }
}

const statusOf = async (url, headers = {}) =>
  (await once(get(url, { headers, agent: false }), 'response'))[0].resume().statusCode

test("Peerline's client gets a certificate through it, and the name resolves", async () => {
  const registrations = []
  const broker = await ownBroker({
    token: 'sesame',
    onRegistration: (registration) => registrations.push(registration),
  })
  const ca = await scriptedCa(broker.resolver.resolveTxt)
  const service = autoTls({
    ...{ ca: ca.directory, broker: broker.url, domain: 'forge.test', brokerToken: 'sesame' },
    ...{ resolver: broker.dnsAddresses, allowPrivateAddresses: true, pollIntervalMs: 10 },
  })
  const node = await stockNode({ services: { autoTls: service } })
  const { addresses } = await node.services.autoTls.renew()
  expect(await broker.resolver.resolve4(addresses[0].split('/')[2], {})).toEqual(['127.0.0.1'])
  expect(registrations).toEqual([{ peerId: String(node.peerId), clientIp: '127.0.0.1', status: 200, message: '' }])
})

describe('the dial-back', () => {
  test.each([
    ['TCP', 0, {}],
    ['WebSockets', 1, {}],
    ['TCP with TLS', 0, { connectionEncrypters: [tls()] }],
  ])('reaches a peer over %s, and one good address is enough', async (_title, index, options) => {
    const [broker, { key, id, addresses }, silent] = await Promise.all([ownBroker(), peer(options), silentPort()])
    const body = { Value: VALUE, Addresses: ['nonsense', ...silent.body.addresses, addresses[index]] }
    expect(await broker.post(key, body)).toMatchObject({ status: 200, text: '' })
    expect(await broker.challengeOf(id)).toEqual([VALUE])
  })

  test("fails at another peer's address", async () => {
    const [broker, caller, other] = await Promise.all([ownBroker(), peer(), peer()])
    const response = await broker.post(caller.key, other.body)
    expect(response).toMatchObject({ status: 400, text: expect.stringMatching(/^error testing addresses/) })
    expect([await broker.challengeOf(caller.id), await broker.challengeOf(other.id)]).toEqual([UNSET, UNSET])
  })

  test('by default opens no connection to loopback, however it is written, named or relayed', async () => {
    const resolver = {
      resolve4: async () => ['127.0.0.1'],
      resolve6: async () => ['::ffff:127.0.0.1'],
      resolveTxt: async () => [],
    }
    const [broker, { key, id }, { port, sockets }] = await Promise.all([
      ownBroker({ allowPrivateAddresses: undefined, resolver }),
      peer(),
      silentPort(),
    ])
    const hosts = [
      '/ip4/127.0.0.1',
      '/ip6/::ffff:127.0.0.1',
      '/dns4/inside.test',
      '/dns6/inside.test',
      '/dns/inside.test',
    ]
    const addresses = hosts.flatMap((host) => [`${host}/tcp/${port}`, `${host}/tcp/${port}/ws`])
    const unsupported = [`/ip4/127.0.0.1/tcp/${port}/p2p/${id}/p2p-circuit`, '/dnsaddr/inside.test']
    const { status, text } = await broker.post(key, { value: VALUE, addresses: [...addresses, ...unsupported] })
    expect(status).toBe(400)
    expect(text.match(/not a public address/g)).toHaveLength(addresses.length)
    expect(text.match(/are dialed/g)).toHaveLength(unsupported.length)
    expect(sockets).toEqual([])
  })

  test('resolves a name once, and dials that answer', async () => {
    const answers = [['127.0.0.1']]
    const resolver = { resolve4: async () => answers.shift(), resolveTxt: async () => [] }
    const [broker, { key, addresses }] = await Promise.all([ownBroker({ resolver }), peer()])
    const named = addresses[0].replace('/ip4/127.0.0.1', '/dns4/node.test')
    expect(await broker.post(key, { value: VALUE, addresses: [named] })).toMatchObject({ status: 200 })
  })

  test('gives up in time, and leaves no socket open', async () => {
    const [broker, { key }, { body, sockets }] = await Promise.all([
      ownBroker({ dialBackTimeoutMs: 500 }),
      peer(),
      silentPort(),
    ])
    expect((await broker.post(key, body)).text).toContain('dialBackTimeoutMs is 500')
    await eventually(() => expect(sockets.map(({ destroyed }) => destroyed)).toEqual([true]))
  })

  test('runs once at a time for a peer and so often in all, and ends when the broker closes', async () => {
    const broker = await ownBroker({ maxDialBacks: 1, dialBackTimeoutMs: 600_000 })
    const [first, second, silent] = await Promise.all([peer(), peer(), silentPort()])
    const stuck = broker.post(first.key, silent.body).catch((error) => error)
    await eventually(() => expect(silent.sockets).toHaveLength(1))
    expect(await broker.post(first.key, first.body)).toMatchObject({ status: 429, retryAfterMs: 15_000 })
    expect(await broker.post(second.key, second.body)).toMatchObject({ status: 503, retryAfterMs: 15_000 })
    await broker.close()
    expect((await stuck).message).toContain('no answer')
  })
})

describe('a request', () => {
  test.each([
    ['no JSON', () => '{', 400, /^error decoding body/],
    ['an unknown field', (body) => ({ ...body, extra: 1 }), 400, /^error decoding body.*extra/],
    ['a padded value', (body) => ({ ...body, value: `${VALUE}=` }), 400, /without padding/],
    ['no address', (body) => ({ ...body, addresses: [] }), 400, /addresses/],
    [
      'many addresses',
      (body) => ({ ...body, addresses: Array(33).fill(body.addresses[0]) }),
      400,
      /33 .* maxAddresses is 32/,
    ],
    ['a large body', () => ' '.repeat(20_000), 413, /maxBodyBytes is 16384/],
    ['control characters', (body) => ({ ...body, addresses: ['\u001b[2J\n'] }), 400, /: \\u001b\[2J\\u000a: /],
  ])('with %s is refused', async (_title, change, status, text) => {
    const [broker, { key, id, body }] = await Promise.all([ownBroker(), peer()])
    expect(await broker.post(key, change(body))).toMatchObject({ status, text: expect.stringMatching(text) })
    expect(await broker.challengeOf(id)).toEqual(UNSET)
  })

  test('needs the token, and POST', async () => {
    const [broker, { key, body }] = await Promise.all([ownBroker({ token: 'sesame' }), peer()])
    const headers = { 'forge-authorization': 'sesame' }
    const requests = [{}, { headers: { 'forge-authorization': 'sesam' } }, { headers, method: 'PUT' }, { headers }]
    const responses = await Promise.all(requests.map((request) => broker.post(key, body, request)))
    expect(responses.map(({ status }) => status)).toEqual([403, 403, 405, 200])
  })

  test("needs the broker's own Host and one of its two paths", async () => {
    const { url } = await ownBroker()
    const route = `${url}/v1/_acme-challenge`
    expect(await statusOf(route, { host: 'registration.forge.test' })).toBe(401)
    expect(await statusOf(route, { host: 'another.test' })).toBe(400)
    expect(await statusOf(`${url}/v1/health`, { host: 'another.test' })).toBe(204)
    expect(await statusOf(`${url}/`)).toBe(404)
  })

  test.each([
    [false, [401, 429, 429]],
    [true, [401, 429, 401]],
  ])('is counted against its source, with trustProxy %s', async (trustProxy, expected) => {
    const { url } = await ownBroker({ requestsPerMinute: 1, trustProxy })
    const statuses = []
    for (const forwarded of ['127.0.0.2', '127.0.0.9, 127.0.0.2', '127.0.0.3']) {
      statuses.push(await statusOf(`${url}/v1/_acme-challenge`, { 'x-forwarded-for': forwarded }))
    }
    expect(statuses).toEqual(expected)
  })

  test.each([
    ['no more headers', 401, []],
    ['so many headers that the last X-Forwarded-For is dropped', 431, Array(1100).fill('a: b')],
    ['a second Host', 400, ['Host: other.test']],
    ['two Authorization headers', 400, ['authorization: a', 'Authorization: b']],
  ])('with %s gets status %i', async (_name, status, more) => {
    const { host, port } = new URL((await ownBroker({ trustProxy: true })).url)
    const headers = [`host: ${host}`, 'x-forwarded-for: 192.0.2.1', ...more, 'x-forwarded-for: 192.0.2.2']
    expect(await statusOfRaw(port, '/v1/_acme-challenge', headers)).toBe(status)
  })

  test('shares its count with its IPv6 /64, and with its IPv4 address however that is written', () => {
    const rate = new RateLimit(1, 60_000)
    const ips = ['2001:db8::1', '2001:db8::2', '2001:db8:0:1::1', '192.0.2.1', '::ffff:192.0.2.1', '::ffff:192.0.2.2']
    expect(ips.map((ip) => rate.take(ip) > 0)).toEqual([false, true, false, false, true, false])
  })

  test('that never ends is cut off', async () => {
    const { url } = await ownBroker({ requestTimeoutMs: 100 })
    const socket = connect(Number(new URL(url).port), '127.0.0.1')
    socket.write('POST /v1/_acme-challenge HTTP/1.1\r\nHost: ')
    expect(String((await once(socket, 'data'))[0])).toMatch(/^HTTP\/1.1 408/)
    socket.destroy()
  })
})

describe('a challenge', () => {
  test('outlasts a restart and a damaged neighbour, and the last one wins', async () => {
    const folder = scratchFolder()
    const [first, { key, id, body }, other] = await Promise.all([ownBroker({ folder }), peer(), peer()])
    await first.post(key, body)
    await first.post(key, { ...body, value: 'B'.repeat(43) })
    await first.close()
    writeFileSync(join(folder, zoneOf(other.id).replace('forge.test', 'json')), '{"version":')
    const second = await ownBroker({ folder })
    expect([await second.challengeOf(id), await second.challengeOf(other.id)]).toEqual([['B'.repeat(43)], UNSET])
  })

  test('takes up room until it expires', async () => {
    const folder = scratchFolder()
    const [broker, one, other] = await Promise.all([
      ownBroker({ folder, maxChallenges: 1, challengeLifetimeMs: 3000 }),
      peer(),
      peer(),
    ])
    await broker.post(one.key, one.body)
    expect(await broker.post(other.key, other.body)).toMatchObject({
      status: 503,
      text: expect.stringContaining('maxChallenges is 1'),
    })
    await eventually(async () => expect(await broker.challengeOf(one.id)).toEqual(UNSET))
    expect(await broker.post(other.key, other.body)).toMatchObject({ status: 200 })
    expect(readdirSync(folder)).toHaveLength(1)
  })
})

test('it serves HTTPS, which a client trusts only through trustedRoots, and takes a renewed certificate', async () => {
  const pki = await createPki()
  const [broker, { key, body }] = await Promise.all([ownBroker({ tls: await pki.pairFor('127.0.0.1') }), peer()])
  await expect(broker.post(key, body)).rejects.toThrow(/add it to trustedRoots/)
  expect(await broker.post(key, body, { trustedRoots: pki.root })).toMatchObject({ status: 200 })

  const renewed = await pki.pairFor('registration.forge.test')
  broker.setCertificate(renewed)
  expect(() => broker.setCertificate({ ...renewed, key: 'lost' })).toThrow(/tls.key holds no private key/)
  expect(String(await servedCertificate(new URL(broker.url).port, 'registration.forge.test', pki.root))).toBe(
    renewed.cert,
  )
})

test('a port that is taken is a clear error, and the other port is given back', async () => {
  const [{ port }, gone] = await Promise.all([silentPort(), ownBroker()])
  await gone.close()
  const http = new URL(gone.url).host
  const refused = { code: 'listen-failed', message: expect.stringContaining(`DNS on 127.0.0.1:${port}`) }
  await expect(ownBroker({ http, dns: `127.0.0.1:${port}` })).rejects.toMatchObject(refused)
  expect((await ownBroker({ http })).url).toBe(gone.url)
})
