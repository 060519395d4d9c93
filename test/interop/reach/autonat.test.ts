import { beforeAll, expect, test } from 'vitest'
import { buildGoNode, Internet, inTime, TCP, TCP6 } from './network.ts'

beforeAll(buildGoNode)

/** Each starts a judge, and tells at which address a host is to dial it. */
const JUDGES = {
  'Go with v2 only, asked over IPv4': [(machine) => machine.go({ listen: [TCP, TCP6], autonatV2: true }), 'address'],
  'Go with v1 only, asked over IPv6': [(machine) => machine.go({ listen: [TCP, TCP6], autonat: true }), 'address6'],
  'Peerline, asked over IPv4': [(machine) => machine.peerline({ listen: [TCP, TCP6], autonat: true }), 'address'],
}

test.each(Object.keys(JUDGES))('an IPv6 address makes a DHT server only once it is confirmed, by %s', async (name) => {
  const [startJudge, way] = JUDGES[name]
  const internet = await Internet.start({ hasIp6: true })
  const judge = await startJudge(await internet.host())
  const router = await internet.nat({ ip: 'both' })
  await router.openTcp6(4001)
  await router.cut()
  const options = { autonat: true, dht: true, bootstrap: [judge[way]] }
  const [open, closed] = await Promise.all(
    [TCP6, '/ip6/::/tcp/4002'].map(async (address) =>
      (await router.host()).peerline({ ...options, listen: [address] }),
    ),
  )
  const stateOf = async (host) => ({
    dht: (await host.ask('reachability')).dht,
    isAnnounced: (await host.ask('addresses')).join().includes('/2a0e:'),
  })
  for (const host of [open, closed]) expect(await stateOf(host)).toEqual({ dht: 'client', isAnnounced: true })
  await router.heal()
  await inTime(async () => expect(await stateOf(open)).toEqual({ dht: 'server', isAnnounced: true }))
  await inTime(async () => expect(await stateOf(closed)).toEqual({ dht: 'client', isAnnounced: false }))
})

test("Go's v2 server confirms a forwarded IPv4 port", async () => {
  const internet = await Internet.start()
  const judge = await (await internet.host()).go({ listen: [TCP], autonatV2: true })
  const router = await internet.nat()
  const machine = await router.host()
  await router.forwardTcp(4001, machine)
  const host = await machine.peerline({ listen: [TCP], autonat: true, bootstrap: [judge.address] })
  await inTime(async () => expect((await host.ask('addresses')).join()).toContain(`/ip4/${router.address}/tcp/4001`))
})

test("Go's v2 client learns the truth from a Peerline server, also of an IP that it pays dial data for", async () => {
  const internet = await Internet.start({ hasIp6: true })
  const judge = await (await internet.host()).peerline({ listen: [TCP], autonat: true })
  const check = async (addressOf) => {
    const machine = await internet.host()
    const go = await machine.go({ listen: [TCP, TCP6], autonatV2: true })
    await go.ask('call', judge.address)
    return inTime(() => go.ask('checkAddress', addressOf(machine)))
  }
  expect(await check(({ address }) => `/ip4/${address}/tcp/4001`)).toBe('Public')
  expect(await check(({ address6 }) => `/ip6/${address6}/tcp/4001`)).toBe('Public')
  expect(await check(({ address }) => `/ip4/${address}/tcp/4002`)).toBe('Private')
})
