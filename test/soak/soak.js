/** Rounds of calls under fire. After each the peers come to rest, every pair connected, and the gauges are read. */
import { setMaxListeners } from 'node:events'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createRandom } from '../support/random.js'
import { makeCall, warmUp } from './contract.js'
import { growthIn, readGauges } from './gauges.js'
import { Tally } from './tally.js'
import { RESUME_MS, socketCutter, startResidents, Victims } from './world.js'

/** Each caller picks a pair of peers, makes a burst of calls at once, and waits for them all. */
const CALLERS = 40
const MAX_BURST = { pipelined: 40, plain: 6 }
const CALLS_PER_CUT = 1000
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
  setMaxListeners(CALLERS * MAX_BURST.pipelined, signal)
  for (const { host } of residents) tally.follow(host)

  async function renew() {
    const { autoTls } = random.pick(certified).host
    if (autoTls.status().state === 'ordering') return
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
        const from = random.pick(residents)
        const to = random.pick(everyone.filter((peer) => peer !== from && peer.address))
        const isPlain = from.isPlain || to.isPlain
        const call = (tag) => makeCall({ host: from.host, to, tag, random }, signal)
        const burst = random.some(Math.min(isPlain ? MAX_BURST.plain : MAX_BURST.pipelined, share - started), () =>
          tally.record(isPlain, call),
        )
        for (const _ of burst) befall(started++)
        await Promise.all(burst)
      }
    }
    await Promise.all(Array.from({ length: CALLERS }, keepCalling))
    await Promise.all(background)
  }

  /** Leaves each pair with one connection, in use and dialed from the same side, so that readings can be compared. */
  async function comeToRest() {
    const end = performance.now() + REST_TIMEOUT_MS
    const pending = () => residents.flatMap(({ host }) => host.pendingRequests())
    while (pending().length > 0 && performance.now() < end) await sleep(50)
    if (pending().length > 0) tally.fault(`${pending().length} calls never settled`)
    for (const [index, one] of residents.entries()) {
      const meet = async (other) => {
        const directions = one.host.libp2p.getConnections(other.host.id).map(({ direction }) => direction)
        if (`${directions}` !== 'outbound')
          await Promise.all([one.host.disconnect(other.id), other.host.disconnect(one.id)])
        await warmUp(one.host, other.address)
        await warmUp(other.host, one.address)
      }
      await Promise.all(residents.slice(index + 1).map(meet))
    }
    forgetRequests()
    await sleep(RESUME_MS + LINGER_MS)
  }

  const readings = []
  try {
    for (let round = 1; round <= rounds; round++) {
      await runRound(Math.floor((calls * round) / rounds) - Math.floor((calls * (round - 1)) / rounds))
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
