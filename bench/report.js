/** Turns results, which are `{ [workload]: { [pair]: samples } }`, into Markdown. */
import { availableParallelism, cpus } from 'node:os'
import { contenders, endsOf } from './contenders.js'
import { headlines, rows, tables } from './rows.js'
import { figure, median } from './statistics.js'

const COLUMNS = ['Measure', 'Beside', 'Peerline', 'The other', 'Ratio', 'Spread']
const ALIGNMENTS = ['---', '---', '--:', '--:', '--:', '--:']

const markdown = (lines) => lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n')
const ratio = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: value < 1 ? 2 : 3 })

export const medianOf = (samples, metric = 'value') => median(samples.map((sample) => sample[metric])) ?? Number.NaN

/** A ratio divides two samples of the same round. The spread is the lowest and the highest of those. */
function cells(results, { workload, metric }, { rival, ours, theirs }) {
  const [our, their] = [ours, theirs].map((pair) => results[workload][pair])
  if (their === undefined) return ['', figure(medianOf(our, metric)), '', '', '']
  const ratios = their.length === our.length ? our.map((sample, round) => sample[metric] / their[round][metric]) : []
  return [
    contenders[rival].label,
    figure(medianOf(our, metric)),
    figure(medianOf(their, metric)),
    ratios.length > 0 ? `${ratio(median(ratios))}×` : '',
    ratios.length > 1 ? `${ratio(Math.min(...ratios))}–${ratio(Math.max(...ratios))}` : '',
  ]
}

/** The tables of the `chosen` rows, each of which holds only the lines that were run. */
export function report(results, chosen, { rounds, sampleMs }) {
  const sections = tables.flatMap(({ title, caption, rows: listed }) => {
    const lines = Object.keys(listed)
      .flatMap((name) => chosen[name] ?? [])
      .flatMap((row) => row.lines.map((line, index) => [index === 0 ? row.label : '', ...cells(results, row, line)]))
    return lines.length === 0 ? [] : [`### ${title}`, caption, markdown([COLUMNS, ALIGNMENTS, ...lines])]
  })
  const machine = `Node ${process.versions.node} on ${availableParallelism()} cores of ${cpus()[0]?.model.trim()}`
  return [...sections, `${machine}; up to ${rounds} rounds, in which a rate is sampled for ${sampleMs} ms.`].join(
    '\n\n',
  )
}

export function headlineTable(results) {
  const lines = headlines.map(([name, rival, label]) => {
    const line = rows[name].lines.find((each) => each.rival === rival)
    return [label, ...cells(results, rows[name], line)]
  })
  return markdown([COLUMNS, ALIGNMENTS, ...lines].map((line) => line.slice(0, -1)))
}

/** One line for the terminal. CPU time moves less than a rate does when the machine is busy. */
export function progressLine(workload, pair, samples) {
  const cpu = Object.entries(endsOf(pair))
    .filter(([role]) => samples[0]?.cpuMicroseconds?.[role] !== undefined)
    .map(([role, name]) => `${name} ${role} ${figure(median(samples.map((each) => each.cpuMicroseconds[role])))} µs`)
  const line = `${workload.padEnd(16)} ${pair.padEnd(14)} ${figure(medianOf(samples)).padStart(9)}`
  if (samples[0]?.smallMs) return `${line}   A small call: ${figure(medianOf(samples, 'smallMs'))} ms`
  return cpu.length === 0 ? line : `${line}   CPU for each: ${cpu.join(', ')}`
}
