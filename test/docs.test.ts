import { createHash, randomBytes } from 'node:crypto'
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { transform } from 'esbuild'
import { expect, test } from 'vitest'
import { blocksOf, PAGES, readPage } from './support/pages.ts'
import { projectRoot, run, scratchFolder } from './support/process.ts'

const blocks = PAGES.flatMap(blocksOf)
const isProgram = ({ language, testedIn }) => ['js', 'ts'].includes(language) && testedIn === undefined

/** An empty project in which `peerline` and its dependencies can be imported. */
function project() {
  const folder = scratchFolder()
  symlinkSync(join(projectRoot, 'node_modules'), join(folder, 'node_modules'))
  mkdirSync(join(folder, 'app/node_modules'), { recursive: true })
  symlinkSync(projectRoot, join(folder, 'app/node_modules/peerline'))
  return join(folder, 'app')
}

test.each(blocks.filter(isProgram))(
  '$page:$line runs, and prints what it shows',
  async ({ language, code, output }) => {
    // A snippet that would listen on every interface needs a test of its own, which moves it to loopback.
    expect(code).not.toMatch(/listen:.*(0\.0\.0\.0|\/::\/)/)
    const cwd = project()
    writeFileSync(join(cwd, 'snippet.mjs'), language === 'ts' ? (await transform(code, { loader: 'ts' })).code : code)
    const result = await run(process.execPath, ['snippet.mjs'], { cwd })
    expect(result).toMatchObject({ code: 0, stderr: '', stdout: output ?? expect.any(String) })
  },
)

test('every other snippet names a test that exists', () => {
  const untested = blocks.filter(
    (block) => !isProgram(block) && block.language !== 'text' && !existsSync(join(projectRoot, block.testedIn ?? '?')),
  )
  expect(untested.map(({ page, line }) => `${page}:${line}`)).toEqual([])
})

test.each(PAGES)('the links of %s lead somewhere', (page) => {
  const anchorsIn = (path) =>
    [...readFileSync(path, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  const broken = [...readPage(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].filter(([, file, anchor]) => {
    const path = join(projectRoot, file ? join(dirname(page), file) : page)
    return !existsSync(path) || (anchor !== undefined && !anchorsIn(path).includes(anchor))
  })
  expect(broken.map(([link]) => link)).toEqual([])
})

test('the README lists every page', () => {
  expect(PAGES.filter((page) => page !== 'README.md' && !readPage('README.md').includes(`](${page})`))).toEqual([])
})

test('examples/greet.js greets', async () => {
  expect(await run(process.execPath, ['examples/greet.js'], { cwd: projectRoot })).toMatchObject({
    code: 0,
    stdout: 'Hello, Ada\n',
  })
})

test('examples/send-file.js delivers a file whole', async () => {
  const [path, content] = [join(scratchFolder(), 'file'), randomBytes(5_000_000)]
  writeFileSync(path, content)
  const { stdout } = await run(process.execPath, ['examples/send-file.js', path], { cwd: projectRoot })
  expect(stdout.trim()).toBe(createHash('sha256').update(content).digest('hex'))
})
