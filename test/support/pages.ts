import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { projectRoot } from './process.ts'

export const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  'SECURITY.md',
  ...readdirSync(join(projectRoot, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
]

const BLOCK =
  /(?:<!-- tested in (?<testedIn>\S+) -->\n)?^```(?<language>\w*)\n(?<code>.*?)^```\n(?:\n?```text\n(?<output>.*?)^```\n)?/gms

export const readPage = (page) => readFileSync(join(projectRoot, page), 'utf8')

/** A page's code blocks, each with the test that it names and the output that follows it, if any. */
export function blocksOf(page) {
  const text = readPage(page)
  return [...text.matchAll(BLOCK)].map(({ groups, index }) => ({
    page,
    line: text.slice(0, index).split('\n').length,
    ...groups,
  }))
}
