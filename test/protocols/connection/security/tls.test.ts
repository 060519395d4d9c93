import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { tls } from '@libp2p/tls'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { opening } from '../../../../protocols/connection/negotiation/multistream.ts'
import { CertificateVerifier } from '../../../../protocols/connection/security/tls/verifier.ts'
import { echo, eventually, failureOf, LOOPBACK, startHost, startServer, startStock } from '../../../support/hosts.ts'
import { closed, startProxy } from '../../../support/sockets.ts'
import {
  extension,
  forge,
  keyExtension,
  newPair,
  SPEC_CERTIFICATES,
  SPEC_INVALID_CERTIFICATE,
  sequence,
} from './certificates.ts'
import { dialRaw, listenRaw } from './raw-tls.ts'

const DAY_MS = 24 * 3600 * 1000
const TLS_ONLY = { security: ['tls'] }
const hostKey = await generateKeyPair('Ed25519')

afterEach(() => vi.restoreAllMocks())

describe("the specification's certificates", () => {
  test.each(Object.keys(SPEC_CERTIFICATES))('one authenticates %s', async (id) => {
    expect(String(await new CertificateVerifier().verify(SPEC_CERTIFICATES[id]))).toBe(id)
  })

  test('the invalid one is refused, also after a valid one of the same peer', async () => {
    const verifier = new CertificateVerifier()
    for (const valid of Object.values(SPEC_CERTIFICATES)) await verifier.verify(valid)
    await expect(verifier.verify(SPEC_INVALID_CERTIFICATE)).rejects.toThrow('is not signed by the key that it names')
  })

  test('one that was accepted is refused once it has expired', async () => {
    const [verifier, [certificate]] = [new CertificateVerifier(), Object.values(SPEC_CERTIFICATES)]
    await verifier.verify(certificate)
    vi.spyOn(Date, 'now').mockReturnValue(Date.UTC(4097, 0))
    await expect(verifier.verify(certificate)).rejects.toThrow('has expired')
  })
})

describe('a certificate on a real connection', () => {
  const unknown = (isCritical) => extension('2a0304', sequence(), isCritical)
  const withChain = async () => {
    const [own, other] = [await forge(hostKey), await forge(hostKey)]
    return { key: own.key, cert: own.cert + other.cert }
  }
  /** A sound extension, lifted from a certificate that has another key. */
  const withStolenExtension = async () => {
    const stolen = []
    await forge(hostKey, { extensions: (value) => stolen.push(keyExtension(value)) && stolen })
    return forge(hostKey, { extensions: () => stolen })
  }

  test.each([
    ['has expired', () => forge(hostKey, { years: [2000, 2001] })],
    ['is not valid yet', () => forge(hostKey, { years: [2199, 2200] })],
    ['has dates that cannot be read', () => forge(hostKey, { years: [2020, 'soon'] })],
    ['has a wrong self-signature', () => forge(hostKey, { signer: newPair() })],
    ['has 0 libp2p key extensions', () => forge(hostKey, { extensions: () => [unknown()] })],
    [
      'has 2 libp2p key extensions',
      () => forge(hostKey, { extensions: (value) => [value, value].map((v) => keyExtension(v)) }),
    ],
    [
      'has an unknown critical extension',
      () => forge(hostKey, { extensions: (value) => [keyExtension(value), unknown(true)] }),
    ],
    ['is malformed', () => forge(hostKey, { extensions: (value) => [keyExtension(value.subarray(0, -1))] })],
    ['is not signed by the key that it names', withStolenExtension],
    ['comes with others', withChain],
  ])('is refused in both directions if it %s', async (reason, make) => {
    const [host, credentials] = [await startServer(TLS_ONLY), await make()]
    const opened = vi.fn()
    host.libp2p.addEventListener('connection:open', opened)
    expect((await failureOf(host.connect(await listenRaw(credentials)))).message).toContain(reason)
    await closed(await dialRaw(host, credentials))
    expect(opened).not.toHaveBeenCalled()
  })

  test('may have a critical libp2p extension, after an unknown one', async () => {
    const server = await startServer()
    await dialRaw(server, await forge(hostKey, { extensions: (value) => [unknown(), keyExtension(value, true)] }))
    await eventually(() =>
      expect(server.libp2p.getPeers().map(String)).toEqual([String(peerIdFromPrivateKey(hostKey))]),
    )
  })
})

test.each([
  ['no certificate', async () => ({})],
  ['TLS 1.2', async () => ({ ...(await forge(hostKey)), maxVersion: 'TLSv1.2' })],
  ['no ALPN name in common', async () => ({ ...(await forge(hostKey)), ALPNProtocols: ['h2'] })],
])('a client with %s is dropped', async (_name, make) => {
  const server = await startServer()
  const opened = vi.fn()
  server.libp2p.addEventListener('connection:open', opened)
  await closed(await dialRaw(server, await make()))
  expect(opened).not.toHaveBeenCalled()
})

test('the muxer is chosen in the handshake, or afterwards if the client offers none', async () => {
  const [server, credentials] = [await startServer(), await forge(hostKey)]
  const early = await dialRaw(server, { ...credentials, ALPNProtocols: ['/mplex/6.7.0', '/yamux/1.0.0', 'libp2p'] })
  const [frame] = await once(early, 'data')
  expect([early.alpnProtocol, frame[0]]).toEqual(['/yamux/1.0.0', 0])
  const late = await dialRaw(server, { ...credentials, ALPNProtocols: ['libp2p'] })
  late.write(opening('/yamux/1.0.0'))
  expect(String((await once(late, 'data'))[0])).toContain('/multistream/1.0.0')
  await eventually(() => expect(server.libp2p.getConnections().length).toBe(2))
})

test('a host shows one certificate, resumes no session, and has a new certificate long before that expires', async () => {
  const [server, credentials] = [await startServer(), await forge(hostKey)]
  const shown = async (session) => {
    const socket = await dialRaw(server, { ...credentials, session })
    const [[ticket]] = await Promise.all([once(socket, 'session'), once(socket, 'secureConnect')])
    expect(socket.isSessionReused()).toBe(false)
    return { certificate: socket.getPeerX509Certificate(), ticket }
  }
  const { certificate, ticket } = await shown()
  expect((await shown(ticket)).certificate.fingerprint256).toBe(certificate.fingerprint256)
  vi.spyOn(Date, 'now').mockReturnValue(Date.parse(certificate.validTo) - 300 * DAY_MS)
  const { certificate: renewed } = await shown()
  expect(Date.parse(renewed.validTo)).toBeGreaterThan(Date.parse(certificate.validTo))
  expect(String(await new CertificateVerifier().verify(renewed))).toBe(String(server.id))
})

test('@libp2p/tls dials us and is dialed', async () => {
  const [server, client] = [await startServer(), await startHost()]
  const stock = await startStock({ connectionEncrypters: [tls()] })
  await stock.handle(echo.id, async (stream) => {
    for await (const chunk of stream) stream.send(chunk)
    await stream.close()
  })
  const connection = await stock.dial(server.addresses)
  expect(
    (await stock.services.identify.identify(connection).catch(() => stock.services.identify.identify(connection)))
      .protocols,
  ).toContain(echo.id)
  const body = randomBytes(100_000)
  expect(body.equals(await client.request(stock.getMultiaddrs(), echo, body))).toBe(true)
})

test.each([
  ['TCP', 'secp256k1', LOOPBACK, {}],
  ['WebSocket', 'RSA', `${LOOPBACK}/ws`, {}],
  ['a private network', 'Ed25519', LOOPBACK, { preSharedKey: randomBytes(32) }],
])('large bodies cross %s with a %s key, and a close reaches the peer', async (_name, keyType, address, options) => {
  const server = await startServer({ listen: [address], privateKey: await generateKeyPair(keyType), ...options })
  const client = await startHost({ ...TLS_ONLY, ...options })
  const body = randomBytes(1_000_000)
  const replies = await Promise.all([1, 2, 3].map(() => client.request(server.addresses, echo, body)))
  expect(replies.map((reply) => body.equals(reply))).toEqual([true, true, true])
  await client.disconnect(server.id)
  await eventually(() => expect(server.libp2p.getConnections()).toEqual([]))
})

test('the wrong peer is named', async () => {
  const [server, client] = [await startServer(), await startHost(TLS_ONLY)]
  const address = server.addresses[0]
    .decapsulate(`/p2p/${server.id}`)
    .encapsulate(`/p2p/${peerIdFromPrivateKey(hostKey)}`)
  expect(await failureOf(client.connect(address))).toMatchObject({
    code: 'wrong-peer',
    data: { actual: String(server.id) },
  })
})

test.each(['up', 'down'])('a changed record on its way %s ends the connection', async (way) => {
  const [server, client] = [await startServer(), await startHost(TLS_ONLY)]
  let isTampering = false
  const proxy = await startProxy(server.addresses[0], (direction, chunk) => {
    if (!isTampering || direction !== way) return
    isTampering = false
    chunk[chunk.length - 1] ^= 1
  })
  await client.request(proxy.address, echo, new Uint8Array())
  const ends = [client, server].map((host) => host.libp2p.getConnections()[0])
  isTampering = true
  // The session carries the call over a new connection.
  expect(await client.request(server.id, echo, new Uint8Array(100))).toEqual(new Uint8Array(100))
  await eventually(() => expect(ends.map(({ status }) => status)).not.toContain('open'))
})

test("a host's own key cannot be ECDSA, and the error says so", async () => {
  const error = await failureOf(startHost({ privateKey: await generateKeyPair('ECDSA') }))
  expect([error.code, error.message]).toEqual(['invalid-argument', expect.stringContaining('ECDSA')])
})

test('a socket that is destroyed as its handshake ends does not crash the process', async () => {
  const [server, client] = [await startServer(), await startHost(TLS_ONLY)]
  for (let round = 0; round < 20; round++) {
    const controller = new AbortController()
    const connection = await client.libp2p.components.transportManager.dial(server.addresses[0], {
      signal: controller.signal,
    })
    controller.abort()
    connection.abort(new Error('enough'))
  }
  expect(await client.request(server.addresses, echo, Uint8Array.of(7))).toEqual(Uint8Array.of(7))
})
