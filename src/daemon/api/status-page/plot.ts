import { type Activity, HISTORY_MS, type Sample } from '../../runtime/watch/history.ts'
import { html, type Markup } from './html.ts'

const WIDTH = 600
const HEIGHT = 100

export interface Line {
  name: keyof Activity
  label: string
  colour: 'blue' | 'amber' | 'red'
}

/** Rates over the last ten minutes, on one scale that starts at zero. The caption has the latest values. */
export function plot(title: string, samples: Sample[], lines: Line[], format: (rate: number) => string): Markup {
  const top = roundUp(Math.max(1, ...samples.flatMap(({ perSecond }) => lines.map(({ name }) => perSecond[name]))))
  const x = (ageMs: number): string => ((1 - ageMs / HISTORY_MS) * WIDTH).toFixed(1)
  const path = ({ name, colour }: Line): Markup => {
    const steps = samples.map(({ fromAgeMs, toAgeMs, perSecond }, index) => {
      const y = ((1 - perSecond[name] / top) * HEIGHT).toFixed(1)
      return `${index === 0 ? `M${x(fromAgeMs)} ${y}H` : 'L'}${x(toAgeMs)}${index === 0 ? '' : ` ${y}`}`
    })
    return html`<path class="${colour}" d="${steps}"/>`
  }
  const legend = ({ name, label, colour }: Line): Markup =>
    html`<span class="${colour}">${label} ${format(samples.at(-1)?.perSecond[name] ?? 0)}</span>`
  return html`<figure><figcaption><b>${title}</b>${lines.map(legend)}</figcaption>
<div class="axis">${format(top)}</div>
<svg viewBox="0 0 ${WIDTH} ${HEIGHT}" preserveAspectRatio="none" role="img" aria-label="${title} in the last ten minutes">
<path class="grid" d="${[0, 0.5, 1].map((share) => `M0 ${share * HEIGHT}H${WIDTH}`)}"/>${lines.map(path)}</svg>
<div class="axis"><span>10 min ago</span><span>5 min ago</span><span>now</span></div></figure>`
}

/** The next of 1, 2, 5, 10, 20 and so on. */
function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value))
  return ([1, 2, 5].find((step) => step * power >= value) ?? 10) * power
}
