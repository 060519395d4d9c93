import { peerRoutingSymbol, transportSymbol } from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import { describe, expect, test } from 'vitest'
import { forgePeerLabel } from '../../core/address/forge-name.ts'
import { compareForDialing } from '../../transports/dial/rank.ts'
import { echo, eventually, failureOf, LOOPBACK, portOf, startHost, startServer } from '../support/hosts.ts'
import { deadAddress, startProxy, startTcpServer } from '../support/sockets.ts'

/** A resolver that knows only `records`, and notes what it is asked. */
function resolverOf(records) {
  const asked = []
  const answer = (type) => async (name) => {
    asked.push(`${type} ${name}`)
    return records[`${type} ${name}`] ?? Promise.reject(new Error(`no ${type} record for ${name}`))
  }
  return { asked, resolve4: answer('A'), resolve6: answer('AAAA'), resolveTxt: answer('TXT') }
}

test('ranks TCP, then WS, then WSS, then the rest', () => {
  const relay = '/tcp/1/p2p/12D3KooWDpJ7As7BWAwRMfu1VU2WCqNjvq387JEYKDBj4kx6nXTN/p2p-circuit'
  const ranked = ['/tcp/1', '/tcp/1/ws', '/tcp/1/wss', '/udp/1/quic-v1', relay].map((rest) => `/ip4/127.0.0.1${rest}`)
  expect(
    ranked
      .toReversed()
      .map((text) => multiaddr(text))
      .sort(compareForDialing)
      .map(String),
  ).toEqual(ranked)
})

test('dials the best address first, wherever it stands in the list', async () => {
  const server = await startServer({ listen: [`${LOOPBACK}/ws`, LOOPBACK] })
  expect((await (await startHost()).connect(server.addresses)).remoteAddr.toString()).toBe(
    server.addresses[1].toString(),
  )
})

test("a transport's connection to another peer than the one dialed is refused", async () => {
  const [wanted, other] = [await startHost(), await startServer()]
  const careless = ({ transportManager }) => ({
    [transportSymbol]: true,
    [Symbol.toStringTag]: 'careless',
    dial: (_address, { signal }) => transportManager.dial(other.addresses[0], { signal }),
    dialFilter: (addresses) => addresses.filter((address) => String(address).startsWith('/memory/')),
    listenFilter: () => [],
  })
  const host = await startHost({ transports: [careless] })
  const { code, data } = await failureOf(host.connect(`/memory/a/p2p/${wanted.id}`))
  expect([code, data]).toEqual(['wrong-peer', { expected: String(wanted.id), actual: String(other.id) }])
})

test('callers to one peer share one dial, which outlives one that gives up', async () => {
  const server = await startServer()
  const gate = Promise.withResolvers()
  const proxy = await startProxy(server.addresses[0], () => gate.promise)
  const client = await startHost()
  const impatient = failureOf(client.connect(proxy.address, { timeoutMs: 50 }))
  const patient = Array.from({ length: 10 }, () => client.connect(multiaddr(proxy.address)))
  expect((await impatient).code).toBe('timeout')
  gate.resolve()
  expect(new Set(await Promise.all(patient)).size).toBe(1)
  expect(proxy.sockets).toHaveLength(1)
})

test("a later caller's address joins the dial in progress", async () => {
  const [server, client, silent] = [await startServer(), await startHost(), await startTcpServer()]
  const first = client.connect(`${silent.address}/p2p/${server.id}`)
  await eventually(() => expect(silent.sockets).toHaveLength(1))
  expect(await client.connect(server.addresses)).toBe(await first)
})

test('peer routing is asked while a stored address stays silent', async () => {
  const [server, silent] = [await startServer(), await startTcpServer()]
  const router = { [peerRoutingSymbol]: { findPeer: async (id) => ({ id, multiaddrs: server.addresses }) } }
  const client = await startHost({ services: { router: () => router } })
  client.addAddresses(`${silent.address}/p2p/${server.id}`)
  expect((await client.connect(server.id)).remoteAddr.toString()).toBe(server.addresses[0].toString())
  expect(silent.sockets).toHaveLength(1)
})

test('a dial is cancelled when its last caller leaves, and when the host closes', async () => {
  const [client, silent] = [await startHost(), await startTcpServer()]
  const controller = new AbortController()
  const aborted = failureOf(client.request(silent.address, echo, new Uint8Array(), { signal: controller.signal }))
  await eventually(() => expect(silent.sockets).toHaveLength(1))
  controller.abort()
  expect(await aborted).toMatchObject({ code: 'aborted', mayHaveRun: false })
  const closed = failureOf(client.connect(`${silent.address}/ws`))
  await eventually(() => expect(silent.sockets).toHaveLength(2))
  await client.close()
  expect((await closed).code).toBe('host-closed')
  await eventually(() => expect(silent.sockets.map(({ destroyed }) => destroyed)).toEqual([true, true]))
})

test('a failed dial has a cause for each address', async () => {
  const [server, silent] = [await startServer(), await startTcpServer()]
  const addresses = [await deadAddress(), '/dns4/nowhere.test/tcp/1', '/ip4/127.0.0.1/udp/1/quic-v1', silent.address]
  const client = await startHost({ dialTimeoutMs: 1000, resolver: resolverOf({}) })
  const error = await failureOf(client.request([...addresses, `/p2p/${server.id}`], echo, new Uint8Array()))
  expect(error).toMatchObject({ code: 'dial-failed', mayHaveRun: false })
  const reasons = [/ECONNREFUSED/, /no A record/, /No transport/, /1000 ms \(dialTimeoutMs\)/]
  for (const [index, address] of addresses.entries()) {
    expect(error.cause.errors.find(({ message }) => message.startsWith(`${address}:`)).message).toMatch(reasons[index])
  }
})

test('a bad target is refused with its cause', async () => {
  const [server, client] = [await startServer(), await startHost()]
  const cases = [
    ['nonsense', 'invalid-address', 'neither a peer id nor a multiaddr'],
    ['/ip4/127.0.0.1/tcp/99999', 'invalid-address', '99999'],
    [[], 'invalid-argument', 'empty list'],
    [undefined, 'invalid-argument', 'the target must be'],
    [[server.addresses[0], `/p2p/${client.id}`], 'invalid-argument', 'two peers'],
    [server.id, 'dial-failed', 'no address is known'],
    [client.id, 'dial-failed', 'this host itself'],
  ]
  for (const [target, code, message] of cases) {
    expect(await failureOf(client.connect(target))).toMatchObject({ code, message: expect.stringContaining(message) })
  }
})

test('an address without a peer id reaches whoever answers, on one connection', async () => {
  const [server, client] = [await startServer(), await startHost()]
  const address = `/ip4/127.0.0.1/tcp/${portOf(server.addresses[0])}`
  const connection = await client.connect(address)
  expect(connection.remotePeer.equals(server.id)).toBe(true)
  expect(await client.connect(address)).toBe(connection)
})

test("the user's gater is asked before a dial", async () => {
  const silent = await startTcpServer()
  const client = await startHost({ connectionGater: { denyDialMultiaddr: () => true } })
  expect((await failureOf(client.connect(silent.address))).message).toContain('does not allow')
  expect(silent.sockets).toEqual([])
})

describe('names', () => {
  test.each([
    ['/dns4/a.test', '', ['A a.test']],
    ['/dns/a.test', '', ['AAAA a.test', 'A a.test']],
    ['/dns4/a.test', '/ws', ['A a.test']],
  ])('%s%s is looked up with the host resolver', async (name, suffix, asked) => {
    const server = await startServer({ listen: [LOOPBACK + suffix] })
    const resolver = resolverOf({ 'A a.test': ['127.0.0.1'], 'AAAA a.test': ['::1'] })
    const connection = await (await startHost({ resolver })).connect(
      `${name}/tcp/${portOf(server.addresses[0])}${suffix}`,
    )
    expect(connection.remotePeer.equals(server.id)).toBe(true)
    expect(resolver.asked).toEqual(asked)
  })

  test('localhost works with the system resolver', async () => {
    const server = await startServer()
    expect(await (await startHost()).ping(`/dns4/localhost/tcp/${portOf(server.addresses[0])}`)).toBeGreaterThan(0)
  })

  test('dnsaddr leads to the peer asked for, past bad records and a failed name', async () => {
    const [server, other] = [await startServer(), await startServer()]
    const records = ['dnsaddr=junk', `dnsaddr=${other.addresses[0]}`, `dnsaddr=${server.addresses[0]}`]
    const client = await startHost({ resolver: resolverOf({ 'TXT _dnsaddr.peers.test': records }) })
    const connection = await client.connect(['/dnsaddr/gone.test', `/dnsaddr/peers.test/p2p/${server.id}`])
    expect(connection.remotePeer.equals(server.id)).toBe(true)
    expect(other.libp2p.getConnections()).toEqual([])
  })

  test('a forge name is dialed with no query', async () => {
    const server = await startServer({ listen: [`${LOOPBACK}/ws`] })
    const resolver = resolverOf({})
    const name = `127-0-0-1.${forgePeerLabel(server.id.toString())}.forge.test`
    await (await startHost({ resolver })).connect(
      `/dns4/${name}/tcp/${portOf(server.addresses[0])}/ws/p2p/${server.id}`,
    )
    expect(resolver.asked).toEqual([])
  })
})
