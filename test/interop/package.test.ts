/** The package as users get it: from a tarball or from git, outside the checkout. */
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, describe, expect, test } from 'vitest'
import { blocksOf } from '../support/pages.ts'
import { projectRoot, run, scratchFolder, start } from '../support/process.ts'
import { installFrom, installPackage } from './support/installed.ts'
import { runTool } from './support/toolchain.ts'

const LISTEN = '/ip4/127.0.0.1/tcp/0'
const tool = (name) => join(projectRoot, 'node_modules/.bin', name)
const readme = blocksOf('README.md')

describe.each([
  ['a tarball', installPackage],
  ['a git URL', () => installFrom(`git+file://${projectRoot}`)],
])('installed from %s', (_source, install) => {
  const installed = {}
  beforeAll(async () => void Object.assign(installed, await install()))

  test("the README's commands work in two terminals", async () => {
    const [serve, call] = readme
      .find(({ code }) => code.includes('peerline daemon'))
      .code.trim()
      .split('\n')
    const options = {
      cwd: installed.folder,
      env: {
        PEERLINE_HOME: scratchFolder(),
        PEERLINE_LISTEN: LISTEN,
        PATH: `${join(installed.folder, 'node_modules/.bin')}:${process.env.PATH}`,
      },
    }
    // npx does not pass signals on, so the daemon that it would find is started directly.
    const daemon = start('sh', ['-c', serve.replace('npx ', 'exec ').replace(/#.*/, '--json')], options)
    const { addresses } = JSON.parse(await daemon.nextLine())
    expect(await run('sh', ['-c', call.replace('<address>', addresses[0])], options)).toMatchObject({
      code: 0,
      stdout: 'hi',
    })
    expect(await daemon.stop('SIGINT')).toMatchObject({ code: 0 })
  })

  test("the README's program runs", async () => {
    const { code, output } = readme.find(({ language }) => language === 'js')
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
    writeFileSync(join(installed.folder, 'wrong.ts'), wrong)
    writeFileSync(join(installed.folder, 'right.ts'), blocksOf('docs/calls.md')[0].code)
    const flags = ['--noEmit', '--strict', '--module', 'nodenext', '--target', 'es2022', '--skipLibCheck']
    expect(await run(tool('tsc'), [...flags, 'right.ts', 'wrong.ts'], { cwd: installed.folder })).toMatchObject({
      code: 0,
      stdout: '',
    })
  })
})

test('publint and attw find nothing wrong with the tarball', async () => {
  const { tarball } = await installPackage()
  expect(await run(tool('publint'), ['run', tarball, '--strict'])).toMatchObject({ code: 0 })
  expect(await run(tool('attw'), [tarball, '--profile', 'esm-only'])).toMatchObject({ code: 0 })
})

test('in a fresh clone, npm install and npm start run the daemon', async () => {
  const cwd = scratchFolder()
  await runTool('git', ['clone', '--quiet', projectRoot, cwd])
  await runTool('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund'], { cwd })
  const env = { PEERLINE_HOME: scratchFolder(), PEERLINE_LISTEN: LISTEN }
  const daemon = start('npm', ['start', '--silent', '--', '--json'], { cwd, env })
  try {
    expect(JSON.parse(await daemon.nextLine()).event).toBe('ready')
  } finally {
    await run(process.execPath, ['dist/src/cli/main.js', 'stop'], { cwd, env })
  }
  expect((await daemon.exited).code).toBe(0)
})
