/** Follows docs/guide.md on two machines, which are network namespaces joined by a cable and linked to nothing else. */
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { blocksOf } from '../support/pages.ts'
import { cliPath, projectRoot, run, scratchFolder, start } from '../support/process.ts'
import { linkedProject } from '../support/snippets.ts'
import { openPage, startChromium } from './browser/support.ts'
import { runTool } from './support/toolchain.ts'

const SERVER_IP = '192.168.1.10'
const blocks = blocksOf('docs/guide.md').filter(({ testedIn }) => testedIn === 'test/interop/guide.test.ts')
const [callCommands, pageCommands] = blocks.filter(({ language }) => language === 'sh').map(({ code }) => code)

/** Each machine is the arguments with which `nsenter` runs a command there. */
async function twoMachines() {
  const holders = [0, 1].map(() => start('unshare', ['--net', 'sh', '-c', 'echo && exec cat']))
  await Promise.all(holders.map((holder) => holder.nextLine()))
  const [first, second] = holders.map(({ child }) => `--net=/proc/${child.pid}/ns/net`)
  const setUp = (machine, script) => runTool('nsenter', [machine, 'sh', '-ec', script])
  const up = (ip) => `ip link set lo up; ip address add ${ip}/24 dev eth0; ip link set eth0 up`
  await setUp(first, `ip link add eth0 type veth peer name eth0 netns ${holders[1].child.pid}; ${up(SERVER_IP)}`)
  await setUp(second, up('192.168.1.11'))
  return [first, second]
}

/** A project with the guide's files, each of which is named in its first line. */
function guideProject() {
  const cwd = linkedProject()
  for (const { code } of blocks.filter(({ language }) => language === 'js')) {
    writeFileSync(join(cwd, /^\/\/ (\S+)/.exec(code)[1]), code)
  }
  mkdirSync(join(cwd, 'node_modules/.bin'))
  symlinkSync(cliPath, join(cwd, 'node_modules/.bin/peerline'))
  symlinkSync(join(projectRoot, 'node_modules/.bin/esbuild'), join(cwd, 'node_modules/.bin/esbuild'))
  return cwd
}

async function startServer(machine, cwd) {
  const server = start('nsenter', [machine, process.execPath, 'server.mjs'], { cwd })
  const addresses = []
  while (addresses.filter((address) => address.includes(SERVER_IP)).length < 2) addresses.push(await server.nextLine())
  const find = (layers) => addresses.find((address) => address.includes(`${SERVER_IP}/${layers}/p2p/`))
  return { server, tcp: find('tcp/4001'), ws: find('tcp/4001/ws') }
}

test('a program, the command and a page on one machine call the server on the other', async () => {
  const [[first, second], cwd] = [await twoMachines(), guideProject()]
  const { server, tcp, ws } = await startServer(first, cwd)
  const options = { cwd, env: { PEERLINE_HOME: scratchFolder() } }
  const shell = (script) => run('nsenter', [second, 'sh', '-ec', script], options)

  for (const line of callCommands.replaceAll('<address>', tcp).trim().split('\n')) {
    expect(await shell(line)).toMatchObject({ code: 0, stdout: expect.stringContaining(line.split('# prints: ')[1]) })
  }

  // The process namespace ends esbuild together with npx.
  const bundler = start('nsenter', [second, 'unshare', '--pid', '--kill-child', 'sh', '-ec', pageCommands], options)
  await vi.waitFor(() => expect(bundler.stderr()).toContain('http://127.0.0.1:8000/'), 60_000)
  const browser = await startChromium({ inside: ['nsenter', second], hosts: [SERVER_IP] })
  const page = await openPage(browser, `http://127.0.0.1:8000/#${ws}`)
  expect(await page.locator('body', { hasText: 'Hello' }).textContent()).toMatch(/^Hello, Ada\. You are 12D3KooW/)

  expect(await server.stop('SIGINT')).toMatchObject({ code: 0, stderr: '' })
  expect((await shell(`node client.mjs ${tcp}`)).stdout).toMatch(/^dial-failed: /)
  expect((await startServer(first, cwd)).tcp).toBe(tcp)
})
