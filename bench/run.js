import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { Command, InvalidArgumentError, Option } from 'commander'
import { chart } from './chart.js'
import { contenders, Stage } from './contenders.js'
import { buildPeer, projectRoot } from './helpers.js'
import { figure, report } from './report.js'
import { rows } from './rows.js'

const FULL = { warmUpMs: 1000, warmUps: 5, sampleMs: 800, samples: 3, starts: 7 }
const QUICK = { warmUpMs: 400, warmUps: 1, sampleMs: 400, samples: 1, starts: 1 }
const MEASUREMENT_TIMEOUT_MS = 180_000
const PAGE = join(projectRoot, 'docs/performance.md')
const TABLE_PLACE = /(?<=<!-- bench:start -->).*(?=<!-- bench:end -->)/s

const namesIn = (known) => (list) => {
  const unknown = list.split(',').find((name) => !Object.hasOwn(known, name))
  if (unknown === undefined) return list.split(',')
  throw new InvalidArgumentError(`There is no "${unknown}"; choose from ${Object.keys(known).join(', ')}.`)
}

const program = new Command('npm run bench --')
  .description('Runs each contender in turn, as two processes over loopback, and prints medians and ratios.')
  .option('--only <rows>', `separated by commas: ${Object.keys(rows).join(', ')}`, namesIn(rows))
  .option('--contenders <names>', `separated by commas: ${Object.keys(contenders).join(', ')}`, namesIn(contenders))
  .option('--quick', 'one short sample each, and heap-2000 only if named; shows that it runs, not how fast')
  .option('--profile <folder>', 'leave a CPU profile of each Node process there')
  .addOption(
    new Option('--write', 'rewrite the tables in docs/performance.md, and its chart').conflicts(['quick', 'profile']),
  )
  .addHelpText('after', '\nExample:\n  npm run bench -- --only concurrent,bulk --contenders peerline,stock')
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
  .parse()
const options = program.opts()
const pace = options.quick ? QUICK : FULL

const plan = (options.only ?? Object.keys(rows).filter((row) => !(options.quick && rows[row].slow))).flatMap((row) =>
  rows[row].contenders.filter((name) => options.contenders?.includes(name) ?? true).map((name) => ({ row, name })),
)
if (plan.length === 0) program.error('None of these contenders takes part in these rows.')
if (options.write && !TABLE_PLACE.test(readFileSync(PAGE, 'utf8'))) program.error(`${PAGE} lacks the bench markers.`)
if (options.profile) mkdirSync(options.profile, { recursive: true })

for (const peer of new Set(
  plan.flatMap(({ row, name }) => [rows[row].needs ?? [], contenders[name].peer ?? []].flat()),
)) {
  console.error(`Building the ${peer} peer`)
  await buildPeer(peer)
}

async function measure(row, name) {
  const stage = new Stage(options.profile && resolve(options.profile, `${row}-${name}`))
  const overdue = sleep(MEASUREMENT_TIMEOUT_MS, undefined, { ref: false }).then(() => {
    throw new Error(`no result within ${MEASUREMENT_TIMEOUT_MS} ms`)
  })
  try {
    return await Promise.race([rows[row].measure(stage, name, pace), overdue])
  } catch (error) {
    console.error(`${row}, ${name}: ${error.message}`)
    process.exitCode = 1
    return Number.NaN
  } finally {
    await stage.clear()
  }
}

const results = {}
for (const { row, name } of plan) {
  results[row] = { ...results[row], [name]: await measure(row, name) }
  console.error(`${row.padEnd(12)} ${name.padEnd(9)} ${figure(results[row][name]).padStart(9)} ${rows[row].unit}`)
}

const tables = report(results, pace)
console.log(`\n${tables}`)
if (options.write && process.exitCode) {
  console.error('A measurement failed, so the docs are left as they were.')
} else if (options.write) {
  writeFileSync(
    PAGE,
    readFileSync(PAGE, 'utf8').replace(TABLE_PLACE, () => `\n${tables}\n`),
  )
  writeFileSync(join(projectRoot, 'docs/performance.svg'), chart(results))
}
