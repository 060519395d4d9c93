/** Requests both ways between Peerline and each other implementation. */
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { beforeAll, describe, expect, test } from 'vitest'
import { bytes, defineProtocol } from '../../src/index.ts'
import { BULK, ECHO, pattern, VARINT_ECHO } from './peers/js/line-protocol.js'
import { startPeerline } from './support/peerline.ts'
import { buildPeer, startPeer } from './support/peers.ts'

const NEWER_ECHO = '/test/echo/2.0.0'
const TEN_MIB = 10 << 20
const SECURITIES = ['noise', 'tls']

const echo = defineProtocol({ id: ECHO, codec: bytes() })
const varintEcho = defineProtocol({ id: VARINT_ECHO, codec: bytes(), framing: 'varint' })
const eitherEcho = defineProtocol({ id: NEWER_ECHO, fallbackIds: [ECHO], codec: bytes() })
const bulk = defineProtocol({ id: BULK, codec: bytes(), timeoutMs: 120_000 })

/** Empty, either side of a two-byte length prefix, and past a Noise frame and the first yamux window. */
const SIZES = [0, 127, 128, 300_000]

/** Serves both echoes, and lists the caller of each request. */
async function serveEchoes(host) {
  const callers = []
  for (const protocol of [echo, varintEcho]) {
    await host.handle(protocol, (request, { peer }) => {
      callers.push(String(peer))
      return request
    })
  }
  return callers
}

function expectBytes(actual, wanted) {
  expect(actual.length).toBe(wanted.length)
  expect(Buffer.compare(actual, wanted)).toBe(0)
}

describe.each(['js', 'go', 'rust', 'python'])('%s', (name) => {
  beforeAll(() => buildPeer(name))

  // py-libp2p's varint helper cannot read an empty message, from Go either.
  const exchanges = [echo, varintEcho]
    .flatMap((protocol) => SIZES.map((size) => [protocol, pattern(size)]))
    .filter(([protocol, message]) => !(name === 'python' && protocol === varintEcho && message.length === 0))

  const startBoth = (options) => Promise.all([startPeerline(options), startPeer(name, options)])

  describe.each(['tcp', 'ws'].flatMap((transport) => SECURITIES.map((security) => [transport, security])))(
    'over %s with %s',
    (transport, security) => {
      const expectConnection = (host) => {
        const [connection, ...others] = host.libp2p.getConnections()
        expect(others).toEqual([])
        expect(connection.encryption).toContain(security)
        expect(String(connection.remoteAddr).includes('/ws')).toBe(transport === 'ws')
      }

      test('answers Peerline, in both framings', async () => {
        const [{ host }, peer] = await startBoth({ security: [security] })
        for (const [protocol, message] of exchanges) {
          expectBytes(await host.request(peer[transport], protocol, message), message)
        }
        expectConnection(host)
      })

      test('answers a Peerline host that sends the other protocol ahead, and again later', async () => {
        const other = SECURITIES.find((each) => each !== security)
        const [{ host }, peer] = await Promise.all([
          startPeerline({ security: [other, security] }),
          startPeer(name, { security: [security] }),
        ])
        for (const message of [pattern(1), pattern(2)]) {
          expectBytes(await host.request(peer[transport], echo, message), message)
          expectConnection(host)
          await host.libp2p.getConnections()[0].close()
        }
      })

      test('calls Peerline, in both framings', async () => {
        const [ours, peer] = await startBoth({ security: [security] })
        const callers = await serveEchoes(ours.host)
        for (const [{ id }, message] of exchanges)
          expectBytes(await peer.request(ours[transport], id, message), message)
        expect(callers).toEqual(Array(exchanges.length).fill(peer.id))
        expectConnection(ours.host)
      })
    },
  )

  describe.each(['secp256k1', 'RSA'])('with %s identities', (type) => {
    test.each(SECURITIES)('each side dials the other with %s', async (security) => {
      const keys = await Promise.all([1, 2, 3].map(() => generateKeyPair(type)))
      const [dialer, listener] = await Promise.all(
        keys.slice(1).map((privateKey) => startPeerline({ privateKey, security: [security] })),
      )
      const peer = await startPeer(name, { privateKey: keys[0], security: [security] })
      const callers = await serveEchoes(listener.host)
      expectBytes(await dialer.host.request(peer.tcp, echo, pattern(9)), pattern(9))
      expectBytes(await peer.request(listener.tcp, ECHO, pattern(9)), pattern(9))
      expect(callers).toEqual([String(peerIdFromPrivateKey(keys[0]))])
    })
  })

  test('falls back to an older version, both ways', async () => {
    const [ours, peer] = await startBoth()
    await serveEchoes(ours.host)
    expectBytes(await ours.host.request(peer.tcp, eitherEcho, pattern(9)), pattern(9))
    expectBytes(await peer.request(ours.tcp, [NEWER_ECHO, ECHO], pattern(9)), pattern(9))
  })

  test('an unsupported protocol is reported as that, both ways, and the connection lives on', async () => {
    const [ours, peer] = await startBoth()
    const missing = defineProtocol({ id: '/test/missing/1.0.0', codec: bytes() })
    await expect(ours.host.request(peer.tcp, missing, pattern(9))).rejects.toMatchObject({
      code: 'unsupported-protocol',
      mayHaveRun: false,
    })
    await expect(peer.request(ours.tcp, ECHO, 'hi')).rejects.toThrow(/unsupported|not ?supported/i)
    expectBytes(await ours.host.request(peer.tcp, echo, pattern(9)), pattern(9))
  })

  test.each(['tcp', 'ws'])('a reply of 10 MiB arrives whole over %s, both ways', async (transport) => {
    const [ours, peer] = await startBoth()
    await ours.host.handle(bulk, (count) => pattern(Number(Buffer.from(count).toString())))
    expectBytes(await ours.host.request(peer[transport], bulk, Buffer.from(`${TEN_MIB}`)), pattern(TEN_MIB))
    expectBytes(await peer.request(ours[transport], BULK, `${TEN_MIB}`), pattern(TEN_MIB))
  })

  test('a reply one byte over the limit is too large', async () => {
    const [{ host }, peer] = await startBoth()
    const call = host.request(peer.tcp, bulk, Buffer.from(`${TEN_MIB + 1}`))
    await expect(call).rejects.toMatchObject({ code: 'too-large' })
  })

  test('answers 500 requests that Peerline is given at once', async () => {
    const [{ host }, peer] = await startBoth()
    const requests = Array.from({ length: 500 }, (_, index) => `${index}`)
    const patient = defineProtocol({ id: ECHO, codec: bytes(), timeoutMs: 120_000 })
    const replies = await Promise.all(requests.map((request) => host.request(peer.tcp, patient, Buffer.from(request))))
    expect(replies.map((reply) => Buffer.from(reply).toString())).toEqual(requests)
  })

  test("a handler's failure is an error at the caller, not an empty reply", async () => {
    const [ours, peer] = await startBoth()
    // The yamux of Rust and of Python reads a reset as the end of the stream, so only a missing prefix tells them.
    const protocol = ['rust', 'python'].includes(name) ? varintEcho : echo
    await ours.host.handle(protocol, () => {
      throw new Error('secret')
    })
    await expect(peer.request(ours.tcp, protocol.id, 'hi')).rejects.toThrow(/^(?!.*secret)/s)
  })

  test('ping and identify work both ways', async () => {
    const [ours, peer] = await startBoth()
    await serveEchoes(ours.host)
    const identity = await peer.send('identify', ours.tcp)
    expect(identity.agent).toMatch(/^peerline\//)
    expect(identity.protocols).toEqual(expect.arrayContaining([ECHO, '/ipfs/ping/1.0.0']))
    await peer.send('ping', ours.tcp)

    await ours.host.ping(peer.tcp)
    const [{ remotePeer }] = ours.host.libp2p.getConnections()
    await expect
      .poll(async () => (await ours.host.libp2p.peerStore.get(remotePeer)).protocols, { timeout: 20_000 })
      .toContain(BULK)
  })
})

describe("Go's default dialer, which proposes TLS and then Noise", () => {
  beforeAll(() => buildPeer('go'))

  test.each([
    [['noise'], '/noise'],
    [['noise', 'tls'], '/tls/1.0.0'],
  ])('meets a host that offers %j on %s', async (security, chosen) => {
    const [ours, peer] = await Promise.all([startPeerline({ security }), startPeer('go')])
    await serveEchoes(ours.host)
    expectBytes(await peer.request(ours.tcp, ECHO, pattern(9)), pattern(9))
    expect(ours.host.libp2p.getConnections()[0].encryption).toBe(chosen)
  })
})

describe.each(['go', 'rust'])('%s, sending proposal, request and FIN together', (name) => {
  beforeAll(() => buildPeer(name))

  test('is answered with 64 calls in flight', async () => {
    const [ours, peer] = await Promise.all([startPeerline(), startPeer(name, { unlimited: true })])
    const callers = await serveEchoes(ours.host)
    const { calls } = await peer.send('load', ours.tcp, { inFlight: 64, durationMs: 500 })
    expect(calls).toBeGreaterThan(0)
    expect(callers.length).toBe(calls)
  })
})
