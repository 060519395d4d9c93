import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test, vi } from 'vitest'
import { scratchFolder } from '../../support/process.ts'
import { Internet, TCP, TCP6 } from './network.ts'

/** The families that a host has before and after a move. Each row begins where the last one ended. */
const MOVES = [
  ['v4', 'v4'],
  ['v4', 'v6'],
  ['v6', 'v6'],
  ['v6', 'both'],
  ['both', 'both'],
  ['both', 'v6'],
  ['v6', 'v4'],
  ['v4', 'both'],
  ['both', 'v4'],
]
const PATIENCE = { timeout: 30_000, interval: 100 }
/** More than can have been on its way when the network changed. */
const NEW_MESSAGES = 10

/** Two hosts behind routers, with flows running from `caller` to `called`. They know only the relay and an id. */
async function startPair(places, options = { holePunch: true }) {
  const internet = await Internet.start({ hasIp6: true })
  const hubMachine = await internet.host()
  const hubOptions = { listen: [TCP, TCP6], relayServer: true, home: scratchFolder() }
  const hub = await hubMachine.peerline(hubOptions)
  const startEnd = async (place) => {
    const router = await internet.nat(place)
    const machine = await router.host()
    return { router, machine, ...(await machine.peerline({ listen: [TCP, TCP6], relay: [hub.address], ...options })) }
  }
  const [caller, called] = await Promise.all(places.map(startEnd))
  await caller.ask('startFlows', called.id)
  const counts = () => caller.ask('flowCounts', called.id)
  const pair = {
    internet,
    caller,
    called,
    async restartRelay() {
      await hub.kill()
      await hubMachine.peerline(hubOptions)
    },
    /** Waits until every flow has gone on, and gives how long that took. A flow that fails ends the test. */
    async flowsGoOn() {
      const startedAt = performance.now()
      await sleep(100)
      const before = await counts()
      const isAhead = async () => Object.entries(await counts()).every(([name, n]) => n >= before[name] + NEW_MESSAGES)
      await vi.waitUntil(isAhead, PATIENCE)
      return Math.round(performance.now() - startedAt)
    },
    /** Waits until a call gets through on a path whose address matches. */
    pathBecomes: (pattern) =>
      vi.waitFor(
        async () => expect(await caller.ask('call', called.id, { timeoutMs: 3000 })).toMatch(pattern),
        PATIENCE,
      ),
    finish: () => caller.ask('finishFlows', called.id),
  }
  await pair.flowsGoOn()
  return pair
}

const DIRECT = /^(?!.*p2p-circuit)/
const STRICT = { kind: 'strict' }

test.each(['caller', 'called'])(
  'calls go on, and go direct again, as the %s host moves between routers',
  async (end) => {
    const pair = await startPair(end === 'caller' ? [{ ip: 'v4' }, { ip: 'both' }] : [{ ip: 'both' }, { ip: 'v4' }])
    await pair.pathBecomes(DIRECT)
    const pauses = []
    for (const [before, after] of MOVES) {
      await pair[end].machine.moveTo(await pair.internet.nat({ ip: after }))
      pauses.push(`${before} to ${after}: ${await pair.flowsGoOn()} ms`)
      await pair.pathBecomes(DIRECT)
    }
    // That is longer than a peer whose connection was reset gets to come back.
    await pair[end].machine.moveTo(await pair.internet.nat(), 6000)
    pauses.push(`after 6 s on no network: ${await pair.flowsGoOn()} ms`)
    await pair.finish()
    console.log(`The ${end} host moved. The flows went on after:\n${pauses.join('\n')}`)
  },
)

test('calls go on after a link is down for a while, and after a restart of the relay', async () => {
  const pair = await startPair([STRICT, STRICT])
  const { router, machine } = pair.called
  await router.ip(`link set ${machine.port} down`)
  await sleep(6000)
  await router.ip(`link set ${machine.port} up`)
  console.log(`The flows went on ${await pair.flowsGoOn()} ms after the link came up`)
  await pair.restartRelay()
  console.log(`The flows went on ${await pair.flowsGoOn()} ms after the relay was back`)
  await pair.finish()
})

test('calls move to a faster link that appears, and need the relay no more', async () => {
  const pair = await startPair([STRICT, STRICT])
  await pair.pathBecomes(/p2p-circuit/)
  const lan = await pair.internet.nat()
  for (const { machine } of [pair.caller, pair.called]) await lan.plug(machine, { device: 'eth1', isSideLink: true })
  await pair.pathBecomes(new RegExp(`^/ip4/${lan.subnet}\\.`))
  await Promise.all([pair.caller, pair.called].map(({ router }) => router.cut()))
  await pair.flowsGoOn()
  await pair.finish()
})
