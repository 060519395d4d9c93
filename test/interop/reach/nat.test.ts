import { beforeAll, describe, expect, test } from 'vitest'
import { buildGoNode, Internet, inTime, TCP } from './network.ts'

beforeAll(buildGoNode)

const RELAYED = /\/p2p-circuit/

/** Each starts the one public node, which is bootstrap peer, DHT server and relay. */
const PUBLIC_NODES = {
  Peerline: (machine, { maxSeconds = 120, maxBytes } = {}) =>
    machine.peerline({ listen: [TCP], dht: true, relayServer: { maxDurationMs: maxSeconds * 1000, maxBytes } }),
  Go: (machine, limits = {}) => machine.go({ listen: [TCP], dht: 'peerline', relayServer: limits }),
}

/** Two hosts behind separate NATs, which know only the public node. Both have a slot, and it knows their addresses. */
async function startTwoHomes(kind, { options, limits } = {}) {
  const internet = await Internet.start()
  const hub = await PUBLIC_NODES[kind](await internet.host(), limits)
  const joined = { listen: [TCP], bootstrap: [hub.address], dht: true, relay: true, ...options }
  const routers = [await internet.nat(), await internet.nat()]
  const [a, b] = [await (await routers[0].host()).peerline(joined), await (await routers[1].host()).peerline(joined)]
  const witness = await (await internet.host()).peerline({ bootstrap: [hub.address], dht: true, relay: [] })
  for (const { id } of [a, b]) await inTime(() => witness.ask('call', id, { timeoutMs: 3000 }))
  return { internet, hub, routers, a, b }
}

describe.each(Object.keys(PUBLIC_NODES))('behind two NATs, with a %s relay and DHT node', (kind) => {
  test('hosts call each other by id, and find each other by protocol', async () => {
    const { a, b } = await startTwoHomes(kind)
    expect(await a.ask('call', b.id, { bytes: 50_000 })).toMatch(RELAYED)
    expect(await b.ask('call', a.id)).toMatch(RELAYED)
    expect((await a.ask('reachability')).dht).toBe('client')
    await b.ask('advertise')
    await inTime(async () => expect(await a.ask('findPeers')).toEqual([b.id]))
  })

  test('calls resume unaided after a partition that outlasts every connection', async () => {
    const { hub, routers, a, b } = await startTwoHomes(kind, { options: { keepAliveMs: 1000 } })
    await a.ask('call', b.id)
    await Promise.all(routers.map((router) => router.cut()))
    for (const host of [a, b]) await inTime(async () => expect(await host.ask('isConnected', hub.id)).toBe(false))
    expect((await b.ask('addresses')).join()).not.toMatch(RELAYED)
    await expect(a.ask('call', b.id, { timeoutMs: 5000 })).rejects.toThrow(/^(timeout|dial-failed)/)
    await Promise.all(routers.map((router) => router.heal()))
    const healedAt = performance.now()
    expect(await inTime(() => a.ask('call', b.id, { timeoutMs: 3000 }))).toMatch(RELAYED)
    console.log(`${kind}: the first call succeeded ${Math.round(performance.now() - healedAt)} ms after the healing`)
    expect(await b.ask('call', a.id)).toMatch(RELAYED)
  })

  test("the relay's limits are counted, that of bytes is named, and a call outlasts that of time", async () => {
    const { a, b } = await startTwoHomes(kind, { limits: { maxSeconds: 6, maxBytes: 200_000 } })
    // Each direction has the whole limit to itself.
    await a.ask('call', b.id, { bytes: 120_000 })
    for (const { bytes, seconds } of [await a.ask('limits', b.id), await b.ask('limits', a.id)]) {
      expect(bytes).toBeGreaterThan(60_000)
      expect(bytes).toBeLessThan(80_000)
      expect(seconds).toBeLessThan(6)
    }
    await expect(a.ask('call', b.id, { bytes: 5_000_000 })).rejects.toThrow(/^relay-limit: .* of bytes/)
    expect(await a.ask('slow', b.id, { seconds: 8 })).toBe(1)
    expect(await a.ask('call', b.id)).toMatch(RELAYED)
  })

  test('a hole is punched, and the call that began on the relay still finishes', async () => {
    const { routers, hub, a, b } = await startTwoHomes(kind, { options: { holePunch: true } })
    expect(await a.ask('slow', b.id, { seconds: 3 })).toBe(1)
    await inTime(async () => expect(await a.ask('call', b.id)).toContain(`/ip4/${routers[1].address}/tcp/`))
    await hub.kill()
    expect(await b.ask('call', a.id, { bytes: 5_000_000 })).toContain(`/ip4/${routers[0].address}/tcp/`)
  })
})

describe('go-libp2p, with a Peerline relay and DHT node,', () => {
  test('reads its limits, finds a host behind a NAT, and shares listings with it', async () => {
    const { internet, hub, b } = await startTwoHomes('Peerline')
    const go = await (await internet.host()).go({ listen: [TCP], dht: 'peerline' })
    expect(await go.ask('reserve', hub.address)).toEqual({ seconds: 120, bytes: 16 * 1024 * 1024 })
    expect(await inTime(() => go.ask('call', b.id, { bytes: 500_000 }))).toMatch(RELAYED)
    await b.ask('advertise')
    await inTime(async () => expect(await go.ask('findPeers')).toEqual([b.id]))
    await go.ask('advertise')
    await inTime(async () => expect(await b.ask('findPeers')).toEqual([go.id]))
  })

  test.each(['Go', 'Peerline'])('punches a hole with Peerline when %s calls', async (caller) => {
    const { internet, hub, a } = await startTwoHomes('Peerline', { options: { holePunch: true } })
    const go = await (await (await internet.nat()).host()).go({ listen: [TCP], relay: hub.address, holePunch: true })
    // go-libp2p believes in its public address once four peers have seen it there.
    for (let count = 0; count < 4; count++)
      await go.ask('call', (await (await internet.host()).go({ listen: [TCP] })).address)
    await inTime(async () => expect((await go.ask('addresses')).join()).toMatch(RELAYED))
    const [from, to] = caller === 'Go' ? [go, a] : [a, go]
    const circuit = `${hub.address}/p2p-circuit/p2p/${to.id}`
    await inTime(async () => expect(await from.ask('call', circuit)).not.toMatch(RELAYED))
    await hub.kill()
    expect(await to.ask('call', from.id, { bytes: 500_000 })).not.toMatch(RELAYED)
  })
})
