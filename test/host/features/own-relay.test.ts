import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { bytes, defineProtocol } from '../../../src/index.ts'
import { parseTarget } from '../../../transports/dial/target.ts'
import { echo, eventually, failureOf, startHost, startServer } from '../../support/hosts.ts'
import { startProxy } from '../../support/sockets.ts'
import { HELLO, say, silentAddress, startRelayed } from './support.ts'

const quiet = defineProtocol({ id: '/test/quiet/1.0.0', codec: bytes(), timeoutMs: 30_000 })
const limitsAtBothEnds = (one, other) =>
  [one.libp2p.getConnections(other.id), other.libp2p.getConnections(one.id)].map(([{ limits }]) => limits)

/** A proxy whose open connections can be made to carry nothing more, not even their end. New ones work. */
async function startFreezingProxy(target) {
  const proxy = await startProxy(target)
  const freeze = () => {
    for (const socket of proxy.sockets) Object.assign(socket, { read: () => null, write: () => true, end() {} })
  }
  return { ...proxy, freeze }
}

describe("a relay's limits", () => {
  test('can be turned off', async () => {
    const names = ['maxReservations', 'maxReservationsPerIp', 'maxCircuitsPerPeer', 'maxDurationMs', 'maxBytes']
    const { server, client, address } = await startRelayed(Object.fromEntries(names.map((name) => [name, Infinity])))
    const connection = await client.connect(address)
    for (let count = 0; count < 18; count++) await client.request(address, echo, new Uint8Array(1_000_000))
    expect(await client.connect(address)).toBe(connection)
    expect(limitsAtBothEnds(client, server)).toEqual([undefined, undefined])
  })

  test.each([
    ['maxBytes', { bytes: undefined, seconds: expect.any(Number) }],
    ['maxDurationMs', { bytes: expect.any(BigInt), seconds: undefined }],
  ])('can be turned off one at a time: %s', async (name, expected) => {
    const { server, client, address } = await startRelayed({ [name]: Infinity })
    await say(client, address)
    expect(limitsAtBothEnds(client, server)).toEqual([expected, expected])
  })

  test('are counted for each direction by itself, at both ends', async () => {
    const { server, client, address } = await startRelayed({ maxBytes: 1_000_000 })
    await client.request(address, echo, new Uint8Array(300_000))
    for (const limits of limitsAtBothEnds(client, server)) {
      expect(Number(limits.bytes)).toBeGreaterThan(680_000)
      expect(Number(limits.bytes)).toBeLessThan(700_000)
    }
  })

  test('leave room for a second circuit to the same peer, and no third', async () => {
    const { client, server, address } = await startRelayed({ maxCircuitsPerPeer: 1 })
    await server.handle(quiet, () => new Promise(() => {}))
    const { dialer } = client.libp2p.services.requestResponse
    const first = await client.connect(address)
    const call = new AbortController()
    client.request(address, quiet, HELLO, { signal: call.signal }).catch(() => {})
    const second = await dialer.connect(parseTarget(address), undefined, first)
    expect(client.libp2p.getConnections(server.id)).toEqual([first, second])
    const { message } = await failureOf(dialer.connect(parseTarget(address), undefined, second))
    expect(message).toContain('its limit of connections')
    call.abort()
  })
})

test('idle circuits make way, and those with a quiet call or stream stay', async () => {
  const relay = await startServer({ relayServer: { maxCircuitsPerPeer: 3 } })
  const agents = await Promise.all([1, 2, 3, 4, 5].map(() => startServer({ listen: [], relay: relay.addresses })))
  const [called, streamed, ...others] = agents
  const controller = await startHost()
  const answer = Promise.withResolvers()
  await called.handle(quiet, () => answer.promise)
  await streamed.libp2p.handle('/test/raw', () => {}, { runOnLimitedConnection: true })
  const call = controller.request(called.addresses, quiet, HELLO)
  const carrier = await controller.connect(streamed.addresses)
  const stream = await carrier.newStream('/test/raw', { runOnLimitedConnection: true })
  for (const agent of [...others, ...others]) expect(await say(controller, agent.addresses)).toBe('hello')
  answer.resolve(HELLO)
  expect([(await call).length, stream.status]).toEqual([5, 'open'])
})

test("a bare peer id is tried at the host's own relays", async () => {
  const { relay, server } = await startRelayed()
  const neighbour = await startHost({ relay: relay.addresses })
  expect(await say(neighbour, server.id)).toBe('hello')
  expect((await failureOf(say(neighbour, (await startHost()).id))).message).toContain('no slot on this relay')
})

test('silent addresses, however many, leave a place for a relayed one', async () => {
  const { client, address } = await startRelayed()
  const silent = await Promise.all(Array.from({ length: 10 }, silentAddress))
  expect(await say(client, [...silent, address])).toBe('hello')
})

test.each([{}, { relay: false }])('a host with %o dials a relayed address, and serves no relay', async (options) => {
  const { address } = await startRelayed()
  const client = await startHost(options)
  expect(await say(client, address)).toBe('hello')
  expect(client.libp2p.getProtocols().join()).not.toContain('circuit')
})

describe('a frozen link to the relay is replaced long before its keep-alive ends:', () => {
  test.each(['caller', 'server'])("the %s's", async (end) => {
    const relay = await startServer({ relayServer: true })
    const proxy = await startFreezingProxy(relay.addresses[0])
    const [callersWay, serversWay] = [end === 'caller', end === 'server'].map((is) =>
      is ? proxy.address : relay.addresses[0],
    )
    const server = await startServer({ listen: [], relay: [serversWay] })
    const client = await startHost()
    const address = `${callersWay}/p2p-circuit/p2p/${server.id}`
    await say(client, address)
    const [frozen] = (end === 'caller' ? client : server).libp2p.getConnections(relay.id)
    proxy.freeze()
    await eventually(() => say(client, address))
    expect(frozen.status).toBe('aborted')
    expect(server.reachability().relays).toMatchObject([{ hasSlot: true }])
  })
})

test('dials that were given up on a frozen peer do not count against the limit', async () => {
  const relay = await startServer({ relayServer: { maxCircuitsPerPeer: 1 } })
  const proxy = await startFreezingProxy(relay.addresses[0])
  const frozen = await startServer({ listen: [], relay: [proxy.address] })
  const sound = await startServer({ listen: [], relay: relay.addresses })
  const client = await startHost()
  await client.connect(relay.addresses)
  proxy.freeze()
  await failureOf(client.connect(`${relay.addresses[0]}/p2p-circuit/p2p/${frozen.id}`, { timeoutMs: 200 }))
  expect(await say(client, sound.addresses)).toBe('hello')
  proxy.cut()
})

test('waking from sleep starts a stuck dial to the relay over', async () => {
  const relay = await startServer({ relayServer: true })
  let isUp = false
  const proxy = await startProxy(relay.addresses[0], () => isUp || new Promise(() => {}))
  const starting = startHost({ relay: [proxy.address], dialTimeoutMs: 600_000 })
  await eventually(() => expect(proxy.sockets[0].bytesRead).toBeGreaterThan(0))
  isUp = true
  const { now } = Date
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + 60_000)
  onTestFinished(() => clock.mockRestore())
  const host = await starting
  await eventually(() => expect(host.reachability().relays).toMatchObject([{ hasSlot: true }]))
})

test.each(['caller', 'called host'])('hosts on one network go direct if the %s listens', async (end) => {
  const relay = await startServer({ relayServer: true })
  const optionsOf = (own) => ({ ...(own === end ? {} : { listen: [] }), relay: relay.addresses })
  const server = await startServer({ ...optionsOf('called host'), holePunch: end === 'caller' })
  const client = await startServer({ ...optionsOf('caller'), holePunch: end !== 'caller' })
  expect((await client.connect(server.id)).direct).toBe(false)
  await eventually(async () => expect((await client.connect(server.id)).direct).toBe(true))
})
