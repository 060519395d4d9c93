/** Rounds of calls under fire. After each the peers come to rest, every pair connected, and the gauges are read. */
import { setMaxListeners } from 'node:events'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createRandom } from '../support/random.js'
import { makeCall, warmUp } from './contract.js'
import { growthIn, readGauges } from './gauges.js'
import { Tally } from './tally.js'
import { socketCutter, startResidents, Victims } from './world.js'

const CALLS_IN_FLIGHT = 200
const CALLS_PER_CUT = 200
const CALLS_PER_RENEWAL = 5000
const REST_TIMEOUT_MS = 20_000
/** Streams and debounce timers outlast their calls by up to a second. */
const LINGER_MS = 1200

/** Gives the {@link Tally}. `onRound` hears each reading of the gauges. */
export async function soak({ calls, peers, rounds, seed, folder, onRound }) {
  const [random, tally] = [createRandom('soak', seed), new Tally()]
  const victimCount = Math.ceil(peers / 10)
  const { residents, forgetRequests } = await startResidents(peers - 2 * victimCount, folder, tally.onRun)
  const targets = residents.map(({ id, address }) => ({ id, address }))
  const groups = ['a', 'b'].map(
    (name) => new Victims({ name, folder: join(folder, name), count: victimCount, targets }, tally.fault),
  )
  // The other half keep their connections throughout, so that what leaks for as long as one lives shows too.
  const cutOne = socketCutter(residents.slice(0, residents.length / 2), random)
  const certified = residents.filter(({ host }) => host.autoTls)
  const { signal } = new AbortController()
  setMaxListeners(CALLS_IN_FLIGHT, signal)
  for (const { host } of residents) tally.follow(host)

  async function renew() {
    const { autoTls } = random.pick(certified).host
    const before = autoTls.status().serial
    if ((await autoTls.renew()).serial === before) tally.fault('a renewal kept the old certificate')
    else tally.count('renewals')
  }

  async function kill(group) {
    await group.kill()
    tally.count('kills')
    await Promise.all(residents.flatMap(({ host }) => group.peers.map(({ id }) => host.removeAddresses(id))))
  }

  async function runRound(share) {
    await Promise.all(groups.map((group) => group.start()))
    const everyone = [...residents, ...groups.flatMap((group) => group.peers)]
    const killAt = groups.map(() => random.below(share))
    const background = []
    const befall = (index) => {
      if (index % CALLS_PER_CUT === 0 && cutOne()) tally.count('cuts')
      if (index % CALLS_PER_RENEWAL === 0) background.push(renew())
      for (const group of groups.filter((_, at) => killAt[at] === index)) {
        background.push(kill(group))
      }
    }
    let started = 0
    const keepCalling = async () => {
      while (started < share) {
        befall(started++)
        const from = random.pick(residents)
        const to = random.pick(everyone.filter((peer) => peer !== from && peer.address))
        await tally.record(from.isPlain || to.isPlain, (tag) => makeCall({ host: from.host, to, tag, random }, signal))
      }
    }
    await Promise.all(Array.from({ length: CALLS_IN_FLIGHT }, keepCalling))
    await Promise.all(background)
  }

  /** Pairs that dialed each other at once have two connections, and cut ones none. Each is left with one, in use. */
  async function comeToRest() {
    const end = performance.now() + REST_TIMEOUT_MS
    const pending = () => residents.flatMap(({ host }) => host.pendingRequests())
    while (pending().length > 0 && performance.now() < end) await sleep(50)
    if (pending().length > 0) tally.fault(`${pending().length} calls never settled`)
    for (const [index, one] of residents.entries()) {
      const meet = async (other) => {
        if (one.host.libp2p.getConnections(other.host.id).length > 1) await one.host.disconnect(other.id)
        await warmUp(one.host, other.address)
        await warmUp(other.host, one.address)
      }
      await Promise.all(residents.slice(index + 1).map(meet))
    }
    forgetRequests()
    await sleep(LINGER_MS)
  }

  const readings = []
  try {
    for (let round = 1; round <= rounds; round++) {
      await runRound(Math.ceil(calls / rounds))
      await comeToRest()
      tally.endRound()
      readings.push(await readGauges())
      onRound(round, readings.at(-1))
    }
  } finally {
    await Promise.all([...groups.map((group) => group.kill()), ...residents.map(({ host }) => host.close())])
  }
  for (const growth of growthIn(readings)) tally.fault(growth)
  return tally
}
