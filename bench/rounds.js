import { resolve } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { endsOf } from './contenders.js'
import { Stage } from './stage.js'
import { workloads } from './workloads.js'

const STEP_TIMEOUT_MS = 120_000

/**
 * Runs one workload, and gives each pair's samples. As a rule one pair works at a time. Every round samples each pair once,
 * in the opposite order from the last, so that a change in the machine's speed falls on all alike. A pair that fails is
 * reported, and has no samples.
 */
export async function runRounds(workload, pairs, pace, profileFolder) {
  const { prepare, maxRounds = pace.rounds, areTogether } = workloads[workload]
  const entrants = pairs.map((pair) => ({
    pair,
    stage: new Stage(profileFolder && resolve(profileFolder, `${workload}-${pair.replace('>', '-to-')}`)),
    samples: [],
  }))
  const forEachEntrant = async (order, step) => {
    const steps = []
    for (const entrant of order.filter(({ hasFailed }) => !hasFailed)) {
      const done = withDeadline(step(entrant)).catch((error) => {
        console.error(`${workload}, ${entrant.pair}: ${error.message}`)
        process.exitCode = 1
        Object.assign(entrant, { hasFailed: true, samples: [] })
        return entrant.stage.clear()
      })
      steps.push(areTogether ? done : await done)
    }
    await Promise.all(steps)
  }
  await forEachEntrant(entrants, async (entrant) => {
    entrant.sample = await prepare(entrant.stage, endsOf(entrant.pair), pace)
  })
  for (let round = 0; round < Math.min(pace.rounds, maxRounds); round++) {
    const order = round % 2 === 0 ? entrants : entrants.toReversed()
    await forEachEntrant(order, async ({ samples, sample }) => samples.push(await sample()))
  }
  await forEachEntrant(entrants, ({ stage }) => stage.saveProfiles())
  await Promise.all(entrants.map(({ stage }) => stage.clear()))
  return Object.fromEntries(entrants.map(({ pair, samples }) => [pair, samples]))
}

function withDeadline(step) {
  const overdue = sleep(STEP_TIMEOUT_MS, undefined, { ref: false }).then(() => {
    throw new Error(`no result within ${STEP_TIMEOUT_MS} ms`)
  })
  return Promise.race([step, overdue])
}
