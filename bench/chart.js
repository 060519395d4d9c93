import { contenders } from './contenders.js'
import { figure } from './report.js'
import { rows } from './rows.js'

const WIDTH = 720
const BAR_LEFT = 140
const BAR_SPAN = 500
const LINE = 22
/** The table has the choice of security; here it would only repeat Peerline's bar. */
const LEFT_OUT = ['noise', 'tls']
const COLOURS = { peerline: '#0b62c4', plain: '#7db1ea' }

function bar([name, value], most, y) {
  const width = Math.max(1, Math.round((value / most) * BAR_SPAN))
  return [
    `<text x="${BAR_LEFT - 10}" y="${y}" text-anchor="end">${contenders[name].label}</text>`,
    `<rect x="${BAR_LEFT}" y="${y - 13}" width="${width}" height="16" fill="${COLOURS[name] ?? '#a5adb6'}"/>`,
    `<text x="${BAR_LEFT + width + 6}" y="${y}">${figure(value)}</text>`,
  ].join('')
}

/** An SVG with one panel of bars, on a linear scale from zero, for each charted row. */
export function chart(results) {
  const shapes = []
  let y = 0
  for (const [row, figures] of Object.entries(results).filter(([row]) => rows[row].charted)) {
    const bars = Object.entries(figures)
      .filter(([name, value]) => !LEFT_OUT.includes(name) && !Number.isNaN(value))
      .sort(([, a], [, b]) => b - a)
    y += LINE + 12
    shapes.push(`<text x="16" y="${y}" font-size="15" font-weight="bold">${rows[row].label}, ${rows[row].unit}</text>`)
    for (const each of bars) {
      y += LINE
      shapes.push(bar(each, bars[0][1], y))
    }
  }
  const height = y + LINE
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img" font-family="sans-serif" font-size="13" fill="#1f2328">
<title>Throughput over loopback; longer bars are better</title>
<rect width="${WIDTH}" height="${height}" fill="#fff"/>
${shapes.join('\n')}
</svg>
`
}
