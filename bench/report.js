/** Turns results, which are `{ [row]: { [contender]: figure } }` with `NaN` for a failure, into Markdown. */
import { availableParallelism, cpus } from 'node:os'
import { contenders } from './contenders.js'
import { rows } from './rows.js'

export function figure(value) {
  if (value === undefined) return ''
  return Number.isNaN(value) ? 'failed' : value.toLocaleString('en-US', { maximumSignificantDigits: 3 })
}

function table(header, alignments, lines) {
  return [header, alignments, ...lines].map((cells) => `| ${cells.join(' | ')} |`).join('\n')
}

function figuresTable(results) {
  const names = Object.keys(contenders).filter((name) => Object.values(results).some((row) => name in row))
  return table(
    ['Measure', ...names.map((name) => contenders[name].label)],
    ['---', ...names.map(() => '--:')],
    Object.entries(results).map(([row, figures]) => [
      `${rows[row].label}, ${rows[row].unit}`,
      ...names.map((name) => figure(figures[name])),
    ]),
  )
}

function targetLines(results, row, { of, against, inRow = row, atLeast, atMost }) {
  const [ours, theirs] = [results[row][of], against ? results[inRow]?.[against] : 1]
  if (ours === undefined || theirs === undefined) return []
  const value = ours / theirs
  const baseline = inRow === row ? contenders[against]?.label : rows[inRow].label.toLowerCase()
  const unit = against ? '×' : ''
  return [
    [
      rows[row].label,
      against ? `${contenders[of].label} ÷ ${baseline}` : `${contenders[of].label}, ${rows[row].unit}`,
      figure(value) + (Number.isNaN(value) ? '' : unit),
      `${atLeast ? `at least ${atLeast}` : `at most ${atMost}`}${unit}`,
      (atLeast ? value >= atLeast : value <= atMost) ? 'met' : '**missed**',
    ],
  ]
}

export function report(results, { samples, sampleMs, warmUpMs, warmUps }) {
  const targets = Object.keys(results).flatMap((row) =>
    rows[row].targets.flatMap((each) => targetLines(results, row, each)),
  )
  const targetsTable = table(
    ['Measure', 'Figure', 'Result', 'Target', ''],
    ['---', '---', '--:', '---', '---'],
    targets,
  )
  const method =
    `Node ${process.versions.node} on ${availableParallelism()} cores of ${cpus()[0]?.model.trim()}. ` +
    `A rate is the median of ${samples} × ${sampleMs} ms, after up to ${warmUps} × ${warmUpMs} ms of warm-up.`
  return [figuresTable(results), ...(targets.length > 0 ? [targetsTable] : []), method].join('\n\n')
}
