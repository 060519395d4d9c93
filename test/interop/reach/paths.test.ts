import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test, vi } from 'vitest'
import { Internet, TCP, TCP6 } from './network.ts'

/** Where a host can be. Each gives the network that its machine is plugged into. */
const PLACES = {
  none: (internet) => internet,
  open: (internet) => internet.nat({ kind: 'open' }),
  moderate: (internet) => internet.nat({ kind: 'moderate' }),
  strict: (internet) => internet.nat({ kind: 'strict' }),
  'IPv6 firewall': (internet) => internet.nat({ ip: 'v6' }),
  'strict and IPv6 firewall': (internet) => internet.nat({ kind: 'strict', ip: 'both' }),
  "the strict caller's LAN": (_internet, networkOf) => networkOf('caller', 'strict'),
}

/** The caller's place, the called host's place, and the path that their calls end up on. */
const PAIRS = [
  ['none', 'none', 'direct'],
  ['none', 'open', 'direct'],
  ['none', 'moderate', 'direct'],
  ['none', 'strict', 'direct'],
  ['open', 'none', 'direct'],
  ['open', 'open', 'direct'],
  ['open', 'moderate', 'direct'],
  ['open', 'strict', 'direct'],
  ['moderate', 'none', 'direct'],
  ['moderate', 'open', 'direct'],
  ['moderate', 'moderate', 'direct'],
  ['moderate', 'strict', 'relay'],
  ['strict', 'none', 'direct'],
  ['strict', 'open', 'direct'],
  ['strict', 'moderate', 'relay'],
  ['strict', 'strict', 'relay'],
  ['IPv6 firewall', 'IPv6 firewall', 'direct'],
  ['strict and IPv6 firewall', 'strict and IPv6 firewall', 'direct'],
  ['strict', "the strict caller's LAN", 'direct'],
]
/** All three rounds of a punch are over by then. */
const PUNCH_MS = 16_000

/** Makes each thing once for each role and place, so that pairs share their hosts. */
function shared(create) {
  const made = new Map()
  return (role, place) => {
    if (!made.has(role + place)) made.set(role + place, create(role, place))
    return made.get(role + place)
  }
}

test.each([
  ['listen', [TCP, TCP6], PUNCH_MS],
  ['listen on no port', [], 0],
])('hosts that %s get a direct path wherever one is possible', async (_name, listen, minWaitMs) => {
  const internet = await Internet.start({ hasIp6: true })
  const hub = await (await internet.host()).peerline({ listen: [TCP, TCP6], relayServer: true })
  const networkOf = shared((_role, place) => PLACES[place](internet, networkOf))
  const hostOf = shared(async (role, place) => {
    const machine = await (await networkOf(role, place)).host()
    // Without this, a host with no NAT would be reached over IPv6.
    if (place === 'none') await machine.ip('addr flush dev eth0 scope global to ::/0')
    return machine.peerline({ listen, relay: [machine.address ? hub.address : hub.address6], holePunch: true })
  })
  const hosts = await Promise.all(
    PAIRS.map(([caller, called]) => Promise.all([hostOf('caller', caller), hostOf('called', called)])),
  )
  const startedAt = performance.now()
  const directAfterMs = new Map()
  /** Makes one call in each pair, to a bare id, which leads through the relay. */
  async function callAll() {
    const paths = []
    for (const [index, [caller, called]] of hosts.entries()) {
      const isRelayed = (await caller.ask('call', called.id, { bytes: 20_000 })).includes('/p2p-circuit')
      const places = PAIRS[index].slice(0, 2)
      if (!isRelayed && !directAfterMs.has(index)) directAfterMs.set(index, Math.round(performance.now() - startedAt))
      paths.push([...places, isRelayed ? 'relay' : 'direct'])
    }
    return paths
  }
  await callAll()
  await vi.waitFor(async () => expect(await callAll()).toEqual(PAIRS), { timeout: 30_000, interval: 300 })
  console.log(`${directAfterMs.size} pairs were direct after ${Math.max(...directAfterMs.values())} ms`)
  await sleep(Math.max(0, startedAt + minWaitMs - performance.now()))
  expect(await callAll()).toEqual(PAIRS)
})
