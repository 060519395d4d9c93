import { randomBytes } from 'node:crypto'
import { circuitRelayServer, circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { tcp } from '@libp2p/tcp'
import { multiaddr } from '@multiformats/multiaddr'
import { describe, expect, test } from 'vitest'
import { bytes, defineProtocol } from '../../../src/index.ts'
import {
  echo,
  eventually,
  failureOf,
  LOOPBACK,
  portOf,
  startHost,
  startServer,
  startStock,
} from '../../support/hosts.ts'
import { circuitsOf, HELLO, say, startRelayed } from './support.ts'

const slow = defineProtocol({ id: '/test/slow/1.0.0', codec: bytes(), timeoutMs: 30_000 })
const never = (_request, { signal }) => new Promise((resolve) => signal.addEventListener('abort', () => resolve(HELLO)))
const through = (relay, host) => multiaddr(`${relay}/p2p-circuit/p2p/${host.id}`)

test('a peer behind a relay that refuses the first security protocol is reached with the second', async () => {
  const { relay, server, address } = await startRelayed({}, { security: ['noise'] })
  const client = await startHost({ relay: [] })
  expect(await say(client, address)).toBe('hello')
  const encryptionsTo = ({ id }) => client.libp2p.getConnections(id).map(({ encryption }) => encryption)
  expect([relay, server].map(encryptionsTo)).toEqual([['/tls/1.0.0'], ['/noise']])
})

describe.each([
  ['pipelined', {}],
  ['plain', { pipeline: false }],
])('%s calls through a relay', (_name, options) => {
  test('work both ways, and carry large bodies whole', async () => {
    const { server, client, address } = await startRelayed({}, options)
    const body = randomBytes(1_000_000)
    expect(Buffer.from(await client.request(address, echo, body)).equals(body)).toBe(true)
    await client.handle(echo, (request) => request)
    expect(await say(server, client.id)).toBe('hello')
    expect(client.libp2p.getConnections(server.id).map(({ direct }) => direct)).toEqual([false])
  })

  test.each(['request', 'reply'])('name the limit of bytes, for a large %s, and then resume', async (large) => {
    const { server, client, address } = await startRelayed({ maxBytes: 100_000 }, options)
    await server.handle(slow, () => new Uint8Array(large === 'reply' ? 900_000 : 1))
    const error = await failureOf(client.request(address, slow, new Uint8Array(large === 'request' ? 900_000 : 1)))
    expect(error).toMatchObject({ code: 'relay-limit', data: { limit: 'bytes' } })
    // A session does not send a request that it knows to be over the limit.
    expect(error.mayHaveRun).toBe(large === 'reply' || options.pipeline === false)
    expect(await say(client, address)).toBe('hello')
  })

  test('name the limit of time, with resumeMs 0', async () => {
    const { server, client, address } = await startRelayed({ maxDurationMs: 2000 }, { ...options, resumeMs: 0 })
    await server.handle(slow, never)
    const error = await failureOf(client.request(address, slow, HELLO))
    expect(error).toMatchObject({ code: 'relay-limit', data: { limit: 'time' } })
  })

  test('do not blame a limit when the relay goes away', async () => {
    const { relay, server, client, address } = await startRelayed(
      { maxBytes: 128 * 1024 },
      { ...options, resumeMs: 100 },
    )
    await server.handle(slow, (request, context) => {
      void relay.close()
      return never(request, context)
    })
    expect((await failureOf(client.request(address, slow, HELLO))).code).toBe('connection-closed')
  })
})

describe('a relay', () => {
  test('states its limits in the units of the spec, to both ends', async () => {
    const { server, client, address } = await startRelayed({ maxDurationMs: 600_000, maxBytes: 5_000_000 })
    await say(client, address)
    for (const { limits } of [client.libp2p.getConnections(server.id)[0], server.libp2p.getConnections(client.id)[0]]) {
      expect(limits.seconds).toBeGreaterThan(500)
      expect(limits.seconds).toBeLessThanOrEqual(600)
      expect(Number(limits.bytes)).toBeGreaterThan(4_900_000)
      expect(Number(limits.bytes)).toBeLessThan(5_000_000)
    }
  })

  test.each([
    ['maxReservations', 'RESERVATION_REFUSED'],
    ['maxReservationsPerIp', 'PERMISSION_DENIED'],
  ])('holds to %s, and frees the slot of a peer that leaves', async (limit, status) => {
    const { relay, server } = await startRelayed({ [limit]: 1 })
    const second = await startHost({ relay: relay.addresses })
    await eventually(() => expect(second.reachability().relays[0].lastError).toContain(status))
    expect(second.reachability().relays).toMatchObject([{ hasSlot: false }])
    expect(second.addresses).toEqual([])
    await server.close()
    await eventually(() => expect(second.addresses).toHaveLength(1))
    expect(second.reachability().relays).toEqual([{ peer: expect.anything(), hasSlot: true }])
  })

  test('holds a peer to maxCircuitsPerPeer', async () => {
    const { relay, server, client, address } = await startRelayed({ maxCircuitsPerPeer: 1 })
    const other = await startServer({ listen: [], relay: relay.addresses })
    await server.handle(slow, never)
    await client.connect(address)
    client.request(address, slow, HELLO).catch(() => {})
    expect((await failureOf(say(client, other.addresses))).message).toContain('its limit of connections')
    await client.disconnect(server.id)
    await eventually(async () => expect(await say(client, other.addresses)).toBe('hello'))
  })

  test('says when the peer has no slot, however often it is asked', async () => {
    const { relay, client, address } = await startRelayed()
    const absent = through(relay.addresses[0], await startHost())
    for (let count = 0; count < 40; count++) {
      expect((await failureOf(say(client, absent))).message).toContain('the peer has no slot on this relay')
    }
    expect(await say(client, address)).toBe('hello')
  })

  test('uses the newest connection of a peer', async () => {
    const relay = await startServer({ relayServer: true })
    const privateKey = await generateKeyPair('Ed25519')
    await (await startHost({ privateKey })).connect(relay.addresses)
    const server = await startServer({ privateKey, listen: [], relay: relay.addresses })
    expect(await say(await startHost({ relay: [] }), server.addresses)).toBe('hello')
  })

  test('serves stock js-libp2p', async () => {
    const relay = await startServer({ relayServer: true })
    const stock = await startStock({
      addresses: { listen: [`${relay.addresses[0]}/p2p-circuit`] },
      transports: [tcp(), circuitRelayTransport()],
    })
    const connection = await (await startHost({ relay: [] })).connect(stock.getMultiaddrs())
    expect([connection.direct, String(connection.remotePeer)]).toEqual([false, String(stock.peerId)])
  })
})

describe('a host with relays', () => {
  test('starts while its relay is down, and wins its slot back after each outage', async () => {
    const privateKey = await generateKeyPair('Ed25519')
    const plain = await startServer({ privateKey })
    const options = { privateKey, listen: [`/ip4/127.0.0.1/tcp/${portOf(plain.addresses[0])}`], relayServer: true }
    const server = await startServer({ listen: [], relay: plain.addresses })
    await eventually(() => expect(server.reachability().relays[0].lastError).toContain('does not speak'))
    await plain.close()
    const client = await startHost({ relay: [] })
    for (let outage = 0; outage < 2; outage++) {
      const relay = await startHost(options)
      await eventually(() => expect(server.addresses).toHaveLength(1))
      expect(await say(client, server.addresses)).toBe('hello')
      await relay.close()
      await eventually(() => expect(server.addresses).toEqual([]))
    }
  })

  test('keeps a slot on each one named, also as a listen address', async () => {
    const relays = await Promise.all([1, 2, 3].map(() => startServer({ relayServer: true })))
    const [first, ...rest] = relays.map(({ addresses }) => addresses[0])
    const server = await startServer({ listen: [`${first}/p2p-circuit`], relay: rest })
    const expected = [first, ...rest].map((relay) => String(through(relay, server)))
    await eventually(() => expect(server.addresses.map(String).sort()).toEqual(expected.sort()))
  })

  test('picks two among its bootstrap peers, and replaces one that is lost', async () => {
    const relays = await Promise.all([1, 2, 3].map(() => startServer({ relayServer: true })))
    const server = await startServer({ relay: true, bootstrap: relays.flatMap(({ addresses }) => addresses) })
    await eventually(() => expect(circuitsOf(server)).toHaveLength(2))
    const lost = relays.find(({ id }) => String(circuitsOf(server)[0]).includes(id))
    await lost.close()
    const expected = relays.filter((r) => r !== lost).map(({ addresses }) => String(through(addresses[0], server)))
    await eventually(() => expect(circuitsOf(server).map(String).sort()).toEqual(expected.sort()))
  })

  test('takes no slot on a relay that it only dials through, or that dialed it', async () => {
    const { relay, client, address } = await startRelayed()
    const picker = await startServer({ relay: true })
    await relay.connect(picker.addresses)
    await eventually(async () => expect((await picker.libp2p.peerStore.get(relay.id)).protocols).not.toEqual([]))
    await say(client, address)
    expect([client.addresses, circuitsOf(picker), picker.reachability().relays]).toEqual([[], [], []])
  })

  test('accepts no connection from a relay that it did not ask for a slot', async () => {
    const { relay, server, client } = await startRelayed()
    const bystander = await startServer({ listen: [], relay: [] })
    await bystander.ping(relay.addresses)
    const { reservations } = relay.libp2p.services.relayServer
    reservations.set(bystander.id, reservations.get(server.id))
    const { message } = await failureOf(say(client, through(relay.addresses[0], bystander)))
    expect(message).toContain('the relay could not reach the peer')
    expect(bystander.addresses).toEqual([])
  })

  test('moves new calls to a direct connection, and lets the relayed ones finish', async () => {
    const relay = await startServer({ relayServer: true })
    const server = await startServer({ relay: relay.addresses })
    const client = await startServer({ listen: [LOOPBACK], relay: [] })
    const [started, release] = [Promise.withResolvers(), Promise.withResolvers()]
    await server.handle(slow, () => {
      started.resolve()
      return release.promise
    })
    const relayedCall = client.request(circuitsOf(server), slow, HELLO)
    await started.promise
    const [relayed] = client.libp2p.getConnections(server.id)
    await server.libp2p.dial(client.addresses, { force: true })
    await eventually(() => expect(client.libp2p.getConnections(server.id)).toHaveLength(2))
    const bytesBefore = relayed.limits.bytes
    await client.request(server.id, echo, new Uint8Array(500_000))
    expect(Number(bytesBefore - relayed.limits.bytes)).toBeLessThan(100_000)
    release.resolve(HELLO)
    expect(await relayedCall).toHaveLength(5)
  })

  test("works through stock js-libp2p's relay, and sees through its limit in milliseconds", async () => {
    const services = { relay: circuitRelayServer({ reservations: { defaultDurationLimit: 4000 } }) }
    const relay = await startStock({ services })
    const server = await startServer({ listen: [], relay: relay.getMultiaddrs() })
    await server.handle(slow, never)
    const client = await startHost({ relay: [], resumeMs: 0 })
    expect(await say(client, server.addresses)).toBe('hello')
    expect((await failureOf(client.request(server.addresses, slow, HELLO))).code).toBe('relay-limit')
  })
})
