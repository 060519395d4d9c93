import { beforeAll, describe, expect, test } from 'vitest'
import { buildGoNode, Internet, inTime, QUIC, TCP } from './network.ts'

beforeAll(buildGoNode)

const publicAddressesOf = async (host) => (await host.ask('addresses')).filter((address) => address.includes('/44.'))

describe('mDNS', () => {
  test('lets a host call its neighbour by id at once, and lets Go and Peerline find each other', async () => {
    const lan = await (await Internet.start()).nat()
    const server = await (await lan.host()).peerline({ listen: [TCP], mdns: true })
    const client = await (await lan.host()).peerline({ mdns: true })
    expect(await client.ask('call', server.id)).toBe(server.address)
    const go = await (await lan.host()).go({ listen: [TCP], mdns: true })
    expect(await inTime(() => client.ask('call', go.id))).toBe(go.address)
    expect(server.address).toContain(await inTime(() => go.ask('call', server.id)))
  })

  test('joins a DHT with no bootstrap peer', async () => {
    const lan = await (await Internet.start()).nat()
    const options = { listen: [TCP], mdns: true, dht: true }
    const server = await (await lan.host()).peerline(options)
    await server.ask('advertise')
    const client = await (await lan.host()).peerline({ ...options, listen: [] })
    expect(await client.ask('findPeers')).toEqual([server.id])
  })
})

describe.each([
  ['Peerline', 'peerline'],
  ['Go', 'go'],
])('AutoNAT, served by %s,', (_name, kind) => {
  test('confirms a forwarded port, and not a closed one', async () => {
    const internet = await Internet.start()
    const judge = await (await internet.host())[kind]({ listen: [TCP], autonat: true })
    const router = await internet.nat()
    const machine = await router.host()
    await router.forwardTcp(4001, machine)
    // The closed port is tried first.
    const listen = ['/ip4/0.0.0.0/tcp/4000', TCP, `${TCP}/ws`]
    const host = await machine.peerline({ listen, autonat: true, dht: true, bootstrap: [judge.address] })
    const open = `/ip4/${router.address}/tcp/4001`
    await inTime(async () => expect(await publicAddressesOf(host)).not.toEqual([]))
    expect(await publicAddressesOf(host)).toEqual([`${open}/p2p/${host.id}`, `${open}/ws/p2p/${host.id}`])
    await inTime(async () => expect((await host.ask('reachability')).dht).toBe('server'))
    const stranger = await (await internet.host()).peerline({})
    await inTime(async () =>
      expect(await stranger.ask('addressesOf', `${open}/p2p/${host.id}`)).toContain(`${open}/ws`),
    )
  })
})

test('AutoTLS waits for an address until AutoNAT has confirmed one', async () => {
  const internet = await Internet.start()
  const judge = await (await internet.host()).peerline({ listen: [TCP], autonat: true })
  const router = await internet.nat()
  const machine = await router.host()
  await router.forwardTcp(4001, machine)
  await router.cut()
  const nobody = '127.0.0.1:9'
  const autoTls = { domain: 'example.test', broker: `https://${nobody}`, ca: `https://${nobody}/dir`, resolver: nobody }
  const host = await machine.peerline({ listen: [TCP], autonat: true, autoTls, bootstrap: [judge.address] })
  await inTime(async () => expect((await host.ask('autoTls')).waitingFor).toBe('address'))
  await router.heal()
  await inTime(async () => expect((await host.ask('autoTls')).waitingFor).toBe('broker'))
})

describe('UPnP', () => {
  test.each([false, true])('maps a port at miniupnpd and gives it back (autonat: %s)', async (autonat) => {
    const internet = await Internet.start()
    const judge = await (await internet.host()).peerline({ listen: [TCP], autonat: true })
    const router = await internet.nat()
    await router.serveUpnp()
    const host = await (await router.host()).peerline({
      listen: [TCP],
      upnp: true,
      autonat,
      bootstrap: [judge.address],
    })
    await inTime(async () => expect(await publicAddressesOf(host)).toHaveLength(1))
    const [address] = await publicAddressesOf(host)
    expect(address).toContain(`/ip4/${router.address}/tcp/`)
    expect(await (await (await internet.host()).peerline({})).ask('call', address)).toBe(address)
    await inTime(async () => expect(await judge.ask('addressesOf', host.id)).toContain(address.split('/p2p/')[0]))
    expect(await router.mappedPorts()).toContain('dnat')
    expect(await host.close()).toMatchObject({ code: 0, stderr: '' })
    expect(await router.mappedPorts()).not.toContain('dnat')
  })
})

test.each([true, false])(
  'with every option on, the process exits by itself after close (at once: %s)',
  async (isAtOnce) => {
    const internet = await Internet.start()
    const hub = await (await internet.host()).peerline({
      listen: [TCP, QUIC],
      dht: true,
      relayServer: true,
      autonat: true,
    })
    const router = await internet.nat()
    await router.serveUpnp()
    const engines = ['dht', 'mdns', 'relay', 'relayServer', 'autonat', 'upnp', 'holePunch', 'quic']
    const options = Object.fromEntries(engines.map((name) => [name, true]))
    const host = await (await router.host()).peerline({ ...options, listen: [TCP, QUIC], bootstrap: [hub.quic] })
    if (!isAtOnce) await inTime(async () => expect(await publicAddressesOf(host)).toHaveLength(4))
    for (const each of [host, hub]) expect(await each.close()).toMatchObject({ code: 0, stderr: '' })
  },
)

test('a host that is given no peer, and neither mdns nor upnp, sends nothing', async () => {
  const machine = await (await Internet.start()).host()
  await machine.exec(
    'nft',
    'table inet watch { chain out { type filter hook output priority 0; meta l4proto { tcp, udp, igmp } counter; }; }',
  )
  const sent = async () => Number(/packets (\d+)/.exec(await machine.exec('nft', 'list table inet watch'))[1])
  await (
    await machine.peerline({ listen: [TCP], dht: true, relay: true, relayServer: true, autonat: true, holePunch: true })
  ).close()
  expect(await sent()).toBe(0)
  await (await machine.peerline({ listen: [TCP], mdns: true })).close()
  expect(await sent()).toBeGreaterThan(0)
})
