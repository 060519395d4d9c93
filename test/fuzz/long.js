/** `npm run fuzz`: gives each target an equal share of the time, and exits with 1 if any case fails. */
import { parseArgs } from 'node:util'
import '../support/typescript.js'

const USAGE = 'npm run fuzz -- [--seconds 300] [--seed N] [--only TARGET,...] [--case INDEX]'
const MAX_FAILURES_PER_TARGET = 3
/** No input here is over a few megabytes, so a case that computes for this long has met a quadratic step or worse. */
const MAX_CASE_CPU_MS = 2000

const { Campaign, replayLine } = await import('./engine.ts')
const { removeScratch, targets } = await import('./targets.ts')
process.on('exit', removeScratch)

const string = { type: 'string' }
const { values } = parseArgs({ options: { seconds: string, seed: string, only: string, case: string } })
const { seconds = 300, seed = Date.now() % 1e9 } = values
const chosen = values.only?.split(',').map((only) => targets.find(({ name }) => name === only)) ?? targets
if (chosen.includes(undefined) || !(seconds > 0)) {
  console.error(`Usage: ${USAGE}\nTargets: ${targets.map(({ name }) => name).join(', ')}`)
  process.exit(2)
}

if (values.case === undefined) await runAll()
else console.log(await new Campaign(chosen[0], seed).run(Number(values.case)))

async function runAll() {
  const row = (name, ...cells) => console.log(name.padEnd(24) + cells.map((cell) => `${cell}`.padStart(11)).join(''))
  const total = { cases: 0, accepted: 0, failures: 0 }
  console.log(`seed ${seed}, ${seconds} s`)
  row('target', 'cases', 'accepted', 'failures')
  for (const target of chosen) {
    const campaign = new Campaign(target, seed)
    const failures = await runFor(campaign, (seconds * 1000) / chosen.length)
    row(target.name, campaign.cases, campaign.accepted, failures.length)
    for (const failure of failures) console.error(`${failure}\n`)
    total.cases += campaign.cases
    total.accepted += campaign.accepted
    total.failures += failures.length
  }
  row(`all ${chosen.length}`, ...Object.values(total))
  process.exitCode = total.failures > 0 ? 1 : 0
}

async function runFor(campaign, durationMs) {
  const failures = []
  const fail = (what) => failures.push(`${what}\nReplay: ${replayLine(campaign.target, seed, campaign.cases - 1)}`)
  const onEscape = (error) => fail(`escaped to the process, in this case or shortly before: ${error.stack}`)
  process.on('uncaughtException', onEscape)
  const end = performance.now() + durationMs
  const hasMore = () => performance.now() < end || campaign.cases < campaign.target.quickCases
  while (hasMore() && failures.length < MAX_FAILURES_PER_TARGET) {
    const before = process.cpuUsage()
    await campaign.run().catch((error) => failures.push(error.message))
    const cpuMs = process.cpuUsage(before).user / 1000
    if (cpuMs > MAX_CASE_CPU_MS) fail(`the case computed for ${Math.round(cpuMs)} ms`)
  }
  process.off('uncaughtException', onEscape)
  const { unreached } = campaign
  return failures.length === 0 && unreached.length > 0 ? [`no case reached ${unreached.join(', ')}`] : failures
}
