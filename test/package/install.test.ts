/** The package as users get it: from a tarball or from git, outside the checkout. */
import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, describe, expect, test } from 'vitest'
import { version } from '../../core/version.ts'
import { installPackage, installProject, NPM_INSTALL, packTarball } from '../interop/support/installed.ts'
import { runTool } from '../interop/support/toolchain.ts'
import { blocksOf } from '../support/pages.ts'
import { projectRoot, run, scratchFolder, start } from '../support/process.ts'
import { brokenLinksIn, expectTypesToPass, readmeProgram } from '../support/snippets.ts'

const LISTEN = '/ip4/127.0.0.1/tcp/0'
const tool = (name) => join(projectRoot, 'node_modules/.bin', name)
const GIT_URL = `git+file://${projectRoot}`
/** Each of these tests installs all the development packages and builds. */
const BUILDS = { timeout: 600_000 }

async function expectReadmeCommandsToWork(cwd, binFolder) {
  const [serve, call] = blocksOf('README.md')
    .find(({ code }) => code.includes('peerline daemon'))
    .code.trim()
    .split('\n')
  const env = { PEERLINE_HOME: scratchFolder(), PEERLINE_LISTEN: LISTEN, PATH: `${binFolder}:${process.env.PATH}` }
  // npx does not pass signals on, so the command that it would find is started directly.
  const direct = (line) => ['-c', line.replace('npx ', 'exec ')]
  const daemon = start('sh', direct(serve.replace(/#.*/, '--json')), { cwd, env })
  const { addresses } = JSON.parse(await daemon.nextLine())
  const reply = await run('sh', direct(call.replace('<address>', addresses[0])), { cwd, env })
  expect(reply).toMatchObject({ code: 0, stdout: 'hi' })
  expect(await daemon.stop('SIGINT')).toMatchObject({ code: 0 })
}

describe.each([
  ['a tarball', installPackage],
  ['a tarball, by pnpm', async () => installProject([await packTarball(), 'zod'], 'pnpm')],
  ['a git URL', () => installProject([GIT_URL, 'zod'])],
])('installed from %s', (_source, install) => {
  const installed = {}
  beforeAll(async () => void Object.assign(installed, await install()))

  test("the README's commands work in two terminals", () =>
    expectReadmeCommandsToWork(installed.folder, join(installed.folder, 'node_modules/.bin')))

  test("the README's program runs", async () => {
    const { code, output } = readmeProgram
    writeFileSync(join(installed.folder, 'greet.js'), code)
    expect(await run(process.execPath, ['greet.js'], { cwd: installed.folder })).toMatchObject({
      code: 0,
      stdout: output,
      stderr: '',
    })
  })

  test('its types accept the documented program, and refuse wrong ones', async () => {
    const wrong = `
      import { createHost, defineProtocol, defineStreamingProtocol, json, text } from 'peerline'
      import { parseMultiaddr } from 'peerline/address'
      import { autoTls } from 'peerline/autotls'
      import { multibase } from 'peerline/encoding'
      import { createLightNode } from 'peerline/swarm'
      const host = await createHost({ services: { autoTls: autoTls() } })
      const greet = defineProtocol({ id: '/a', codec: json<{ name: string }, { text: string }>() })
      const lines = defineStreamingProtocol({ id: '/b', codec: text() })
      await host.handle(lines, async function* (request) { yield request.trim() })
      for await (const line of host.stream(parseMultiaddr('/'), lines, multibase.encode('base32', new Uint8Array()))) line.trim()
      // @ts-expect-error
      await host.request('', greet, { name: 1 })
      // @ts-expect-error
      await host.handle(greet, () => ({ txet: '' }))
      // @ts-expect-error
      await host.request('', lines, '')
      // @ts-expect-error
      await createHost({ lisen: [] })`
    const files = { 'readme.ts': readmeProgram.code, 'calls.ts': blocksOf('docs/calls.md')[0].code, 'wrong.ts': wrong }
    await expectTypesToPass(installed.folder, files)
  })
})

test('publint and attw find nothing wrong with the tarball', async () => {
  const { tarball } = await installPackage()
  expect(await run(tool('publint'), ['run', tarball, '--strict'])).toMatchObject({ code: 0 })
  expect(await run(tool('attw'), [tarball, '--profile', 'esm-only'])).toMatchObject({ code: 0 })
})

test('the links of the packed pages lead to packed files', async () => {
  const folder = join((await installPackage()).folder, 'node_modules/peerline')
  const pages = readdirSync(folder, { recursive: true }).filter((path) => /^(?!.*node_modules).*\.md$/.test(path))
  expect(pages).toEqual(expect.arrayContaining(['docs/guide.md', 'SECURITY.md']))
  expect(pages.flatMap((page) => brokenLinksIn(join(folder, page)).map((link) => `${page} ${link}`))).toEqual([])
})

test('npm install -g takes a git URL', BUILDS, async () => {
  const prefix = scratchFolder()
  await runTool('npm', [...NPM_INSTALL, '--global', '--prefix', prefix, GIT_URL], { cwd: prefix })
  expect((await run(join(prefix, 'bin/peerline'), ['--version'])).stdout).toContain(version)
  await expectReadmeCommandsToWork(prefix, join(prefix, 'bin'))
})

test('in a fresh clone, npm install and npm start run the daemon', BUILDS, async () => {
  const cwd = scratchFolder()
  await runTool('git', ['clone', '--quiet', projectRoot, cwd])
  await runTool('npm', NPM_INSTALL, { cwd })
  const env = { PEERLINE_HOME: scratchFolder(), PEERLINE_LISTEN: LISTEN }
  const daemon = start('npm', ['start', '--silent', '--', '--json'], { cwd, env })
  try {
    expect(JSON.parse(await daemon.nextLine()).event).toBe('ready')
  } finally {
    await run(process.execPath, ['dist/src/cli/main.js', 'stop'], { cwd, env })
  }
  expect((await daemon.exited).code).toBe(0)
})
