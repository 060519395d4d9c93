import { execFileSync } from 'node:child_process'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Command, InvalidArgumentError, Option } from 'commander'
import { chart } from './chart.js'
import { contenders, endsOf } from './contenders.js'
import { buildPeer, projectRoot } from './helpers.js'
import { headlineTable, progressLine, report } from './report.js'
import { runRounds } from './rounds.js'
import { rows } from './rows.js'
import { workloads } from './workloads.js'

const FULL = { rounds: 7, sampleMs: 600, maxWarmUpMs: 2500, idleMs: 30_000, linkTimeShare: 1 }
const QUICK = { rounds: 1, sampleMs: 300, maxWarmUpMs: 0, idleMs: 0, linkTimeShare: 0.1 }
const TABLE_PLACE = /(?<=<!-- bench:start -->).*(?=<!-- bench:end -->)/s

const rivals = [...new Set(Object.values(rows).flatMap(({ lines }) => lines.flatMap(({ rival }) => rival ?? [])))]

const namesIn = (known) => (list) => {
  const unknown = list.split(',').find((name) => !known.includes(name))
  if (unknown === undefined) return list.split(',')
  throw new InvalidArgumentError(`There is no "${unknown}"; choose from ${known.join(', ')}.`)
}

function roundCount(text) {
  if (/^[1-9]\d?$/.test(text)) return Number(text)
  throw new InvalidArgumentError('Give a whole number from 1 to 99.')
}

const PARTIAL = ['only', 'beside', 'alone', 'quick', 'profile']
const program = new Command('npm run bench --')
  .description(
    'Runs pairs of processes over loopback and shaped links in alternating rounds, and prints medians, ratios and spreads.',
  )
  .option('--only <rows>', `separated by commas: ${Object.keys(rows).join(', ')}`, namesIn(Object.keys(rows)))
  .option('--beside <rivals>', `separated by commas: ${rivals.join(', ')}`, namesIn(rivals))
  .option('--alone', 'run only the pairs that have a Peerline end')
  .option('--rounds <count>', `samples of each pair (default: ${FULL.rounds})`, roundCount)
  .option('--quick', 'one short sample with no warm-up; shows that it runs, not how fast')
  .option('--profile <folder>', 'leave a CPU profile of each Peerline process there, and list its hottest functions')
  .addOption(new Option('--write', 'rewrite the figures in the docs and the README, and the chart').conflicts(PARTIAL))
  .addHelpText('after', '\nExample:\n  npm run bench -- --only serve-64,call-64 --beside go')
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
  .parse()
const options = program.opts()
const pace = { ...(options.quick ? QUICK : FULL), ...(options.rounds && { rounds: options.rounds }) }

const chosen = {}
const plan = new Map()
for (const name of options.only ?? Object.keys(rows)) {
  const { workload } = rows[name]
  const lines = rows[name].lines.filter(({ rival }) => options.beside?.includes(rival) ?? true)
  if (lines.length === 0) continue
  chosen[name] = { ...rows[name], lines }
  const pairs = lines.flatMap(({ ours, theirs }) => (options.alone || !theirs ? [ours] : [ours, theirs]))
  plan.set(workload, [...new Set([...(plan.get(workload) ?? []), ...pairs])])
}
if (plan.size === 0) program.error('None of these rivals takes part in these rows.')
if (options.profile) mkdirSync(options.profile, { recursive: true })

const names = [...plan].flatMap(([workload, pairs]) => [
  workloads[workload].needs ?? [],
  pairs.flatMap((pair) => Object.values(endsOf(pair))),
])
for (const peer of new Set(names.flat().flatMap((name) => contenders[name].peer ?? []))) {
  console.error(`Building the ${peer} peer`)
  await buildPeer(peer)
}

const results = {}
for (const [workload, pairs] of plan) {
  results[workload] = await runRounds(workload, pairs, pace, options.profile)
  for (const pair of pairs) console.error(progressLine(workload, pair, results[workload][pair]))
}

const tables = report(results, chosen, pace)
console.log(`\n${tables}`)

function fillIn(page, table) {
  const path = join(projectRoot, page)
  const text = readFileSync(path, 'utf8')
  if (!TABLE_PLACE.test(text)) program.error(`${page} lacks the bench:start and bench:end comments.`)
  writeFileSync(
    path,
    text.replace(TABLE_PLACE, () => `\n\n${table}\n\n`),
  )
  execFileSync(join(projectRoot, 'node_modules/.bin/biome'), ['format', '--write', '--no-errors-on-unmatched', page], {
    cwd: projectRoot,
  })
}

if (options.write && process.exitCode) {
  console.error('A measurement failed, so the docs are left as they were.')
} else if (options.write) {
  writeFileSync(join(projectRoot, 'docs/performance.svg'), chart(results))
  fillIn('docs/performance.md', tables)
  fillIn('README.md', headlineTable(results))
}
