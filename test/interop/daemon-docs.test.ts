/** Runs the daemon's pages and its systemd unit with the installed command, on the default ports. */
import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { blocksOf, readPage } from '../support/pages.ts'
import { projectRoot, run, scratchFolder } from '../support/process.ts'
import { installPackage } from './support/installed.ts'

const PRELUDE = `set -eu
ip link set lo up
patiently() { for _ in $(seq 300); do "$@" >/dev/null 2>&1 && return; sleep 0.1; done; "$@"; }
`

let command = ''
beforeAll(async () => {
  command = (await installPackage()).command
})

/** In namespaces of its own, where only loopback exists and all that the script starts ends with it. */
async function runScript(script, home = scratchFolder()) {
  copyFileSync(join(projectRoot, 'examples/http-service.py'), join(home, 'http-service.py'))
  const env = { HOME: home, PATH: `${dirname(command)}:${process.env.PATH}`, no_proxy: '*' }
  const namespaces = ['--map-root-user', '--net', '--pid', '--mount-proc', '--kill-child']
  const { code, stdout, stderr } = await run('unshare', [...namespaces, 'bash', '-c', PRELUDE + script], {
    cwd: home,
    env,
  })
  expect(code, stdout + stderr).toBe(0)
  return stdout
}

const ownBlocksOf = (page) => blocksOf(page).filter(({ testedIn }) => testedIn === 'test/interop/daemon-docs.test.ts')

/** Where a reader would wait for a program in the background, so does the script. */
function toShell({ language, code }) {
  if (language === 'python') return `python3 - <<'END'\n${code}END\n`
  return code
    .replace(/^peerline daemon( --home \w+)?.*&$/gm, (line, home = '') => `${line}\npatiently peerline status${home}`)
    .replace(/^python3 .* (\d+) &$/gm, (line, port) => `${line}\npatiently curl -s 127.0.0.1:${port}`)
}

test.each(['docs/daemon.md', 'docs/control-api.md'])('the examples of %s print what they say', async (page) => {
  const script = ownBlocksOf(page).map(toShell).join('')
  const promised = [...script.matchAll(/# prints: (.*)/g)].map(([, words]) => words)
  expect(promised.length).toBeGreaterThan(4)
  let rest = await runScript(script)
  for (const words of promised) {
    expect(rest).toContain(words)
    rest = rest.slice(rest.indexOf(words) + words.length)
  }
})

test('the file of docs/configuration.md starts a daemon', async () => {
  const home = scratchFolder()
  mkdirSync(join(home, '.peerline'))
  writeFileSync(join(home, '.peerline/config.toml'), ownBlocksOf('docs/configuration.md')[0].code)
  const script = `peerline daemon >/dev/null & patiently peerline status
    peerline request 127.0.0.1:4001 /upper/1.0.0 -d up; echo; peerline status --json`
  const [reply, status] = (await runScript(script, home)).split('\n')
  expect(reply).toBe('UP')
  expect(JSON.parse(status)).toMatchObject({
    metrics: 'http://127.0.0.1:9464',
    tunnels: [{ name: '/x/ssh' }, { name: '/ip4/127.0.0.1/tcp/5432' }],
  })
})

test('the commands of the systemd unit serve TCP and WS on port 4001 in both families, reload and stop', async () => {
  const unit = (key) => new RegExp(`^${key}=(.*)$`, 'm').exec(readPage('examples/peerline.service'))[1]
  const script = `${unit('ExecStart')} >/dev/null & patiently peerline status
    for target in 127.0.0.1:4001 '[::1]:4001' ws://127.0.0.1:4001 'ws://[::1]:4001'; do
      peerline request "$target" /peerline/echo/1.0.0 -d 'hi '
    done
    ${unit('ExecReload')}; kill $!; wait $!
    echo 'lisen = []' > ~/.peerline/config.toml; ${unit('ExecStart')} || echo $?`
  expect(await runScript(script)).toBe(`hi hi hi hi Reloaded.\n${unit('RestartPreventExitStatus')}\n`)
})

test('doctor stops at DNS for a name that does not resolve', async () => {
  expect(await runScript('peerline doctor node.invalid:4001 || true')).toMatch(
    /failed +DNS .*\n +Check the name's spelling/,
  )
})

/** Runs a command with none of root's rights, except the capabilities that are named. */
const withOnly = (capabilities) =>
  `setpriv --securebits +noroot --inh-caps -all${capabilities} --ambient-caps -all${capabilities}`

test("the systemd unit's capabilities let the daemon bind port 443", async () => {
  const granted = /^AmbientCapabilities=CAP_(\w+)$/m.exec(readPage('examples/peerline.service'))[1].toLowerCase()
  const script = `${withOnly('')} peerline daemon --listen 443 2>&1 | grep -o EACCES || true
    ${withOnly(`,+${granted}`)} peerline daemon --listen 443 >/dev/null & patiently peerline status
    peerline request 127.0.0.1:443 /peerline/echo/1.0.0 -d hi; kill $!; wait $!`
  expect(await runScript(script)).toBe('EACCES\nhi')
})

test('id --short needs only to read the home, even where a daemon has left its socket', async () => {
  const script = `peerline daemon --listen 0 >/dev/null & patiently peerline status
    peerline id --short; kill -9 $!; wait $! || true; chmod -R a-w ~/.peerline
    ${withOnly('')} peerline id --short`
  expect(await runScript(script)).toMatch(/^(12D3\w+)\n\1\n$/)
})
