import { createHash } from 'node:crypto'

export const REFRESH_SECONDS = 5

export const STYLE = `
:root { color-scheme: light dark; --soft: light-dark(#59636e, #9aa4af); --line: light-dark(#d8dee4, #363c44) }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 76rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin: 0; font-size: 1.6rem }
h2 { margin: 2rem 0 .4rem; font-size: 1.05rem }
p { margin: .2rem 0 }
code { font: 13px/1.7 ui-monospace, monospace; overflow-wrap: anywhere }
.soft, th, dt { color: var(--soft); font-weight: normal }
.state { font-size: .85rem; vertical-align: middle; padding: .1rem .6rem; border-radius: 1rem; color: #fff; background: #9a6700 }
.state.ready { background: #1a7f37 }
.state.unreachable { background: #cf222e }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(9rem, 1fr)); gap: .75rem; margin: 1.5rem 0 .75rem }
dl div, figure { border: 1px solid var(--line); border-radius: .5rem; padding: .6rem .9rem }
dd { margin: 0; font-size: 1.35rem }
ul { list-style: none; margin: 0; padding: 0 }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(22rem, 100%), 1fr)); gap: .75rem }
figure { margin: 0 }
figcaption, .axis { display: flex; flex-wrap: wrap; gap: 0 1rem; justify-content: space-between }
figcaption b { margin-right: auto }
.axis { color: var(--soft); font-size: .8rem }
svg { display: block; width: 100%; height: 7rem; overflow: visible }
path { vector-effect: non-scaling-stroke; fill: none; stroke: currentColor; stroke-width: 1.5; stroke-linejoin: round }
path.grid { stroke: var(--line); stroke-width: 1 }
.blue { color: light-dark(#0969da, #58a6ff) }
.amber { color: light-dark(#9a6700, #d29922) }
.red { color: light-dark(#cf222e, #ff7b72) }
.scroll { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
thead, tbody { border-bottom: 1px solid var(--line) }
th, td { text-align: left; vertical-align: baseline; padding: .3rem 1rem .3rem 0; white-space: nowrap }
`

/** Swaps in a fresh copy of the page. Unlike a reload, this keeps the scroll position and outlasts a restart. */
export const SCRIPT = `
async function refresh() {
  try {
    if (document.hidden || !getSelection().isCollapsed) return
    const answer = await fetch(location.href, { signal: AbortSignal.timeout(10000) })
    const fresh = new DOMParser().parseFromString(await answer.text(), 'text/html').querySelector('main')
    if (fresh === null) throw new Error('that is not the status page')
    document.querySelector('main').replaceWith(fresh)
  } catch {
    Object.assign(document.querySelector('.state'), { className: 'state unreachable', textContent: 'unreachable' })
  } finally {
    setTimeout(refresh, ${REFRESH_SECONDS * 1000})
  }
}
setTimeout(refresh, ${REFRESH_SECONDS * 1000})
`

const hashOf = (source: string): string => `'sha256-${createHash('sha256').update(source).digest('base64')}'`

/** The page may use its own style and script, and fetch itself. It can load nothing else. */
export const PAGE_POLICY = [
  "default-src 'none'",
  `style-src ${hashOf(STYLE)}`,
  `script-src ${hashOf(SCRIPT)}`,
  "connect-src 'self'",
  "frame-ancestors 'none'",
].join('; ')
