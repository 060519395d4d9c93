/** The installed command, with other people's programs at both ends. */
import { createHash, randomBytes } from 'node:crypto'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { chromium } from 'playwright-core'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { ask, ECHO, httpTo, newHome, SOME_PEER, startService } from '../daemon/support.ts'
import { eventually, startHost, startStock } from '../support/hosts.ts'
import { projectRoot, scratchFolder, start } from '../support/process.ts'
import { deadAddress } from '../support/sockets.ts'
import { installPackage } from './support/installed.ts'
import { buildPeer, startPeer } from './support/peers.ts'
import { runTool } from './support/toolchain.ts'

/** The Rust peer calls only the ids that it was built with. */
const RUST_ID = '/test/echo/1.0.0'
const MB = 1_000_000

let command = []
beforeAll(async () => {
  command = [(await installPackage()).command]
  for (const name of ['rust', 'go']) await buildPeer(name)
})

const startInstalled = (args) => newHome({ command }).start(args)
const startPythonService = () => start('python3', [join(projectRoot, 'examples/http-service.py'), '0']).nextLine()

test('a Python service behind the daemon answers the Rust peer, also after SIGKILL', async () => {
  const [url, rust, stranger] = await Promise.all([startPythonService(), startPeer('rust'), startPeer('rust')])
  const first = await startInstalled()
  await first.json('serve', RUST_ID, '--http', url, '--allow', rust.id)
  await first.json('connect', '--keep', rust.tcp)
  expect(`${await rust.request(first.address, RUST_ID, 'hello')}`).toBe(`HELLO, ${rust.id}`)
  // Rust's yamux reads a reset as the end of the stream.
  expect(`${await stranger.request(first.address, RUST_ID, 'hello')}`).toBe('')
  await first.stop('SIGKILL')

  const second = await first.start()
  expect(second.id).toBe(first.id)
  await eventually(async () =>
    expect((await second.json('peers')).kept).toEqual([{ peer: rust.id, isConnected: true }]),
  )
  expect(`${await rust.request(second.address, RUST_ID, 'again')}`).toBe(`AGAIN, ${rust.id}`)
})

test.each(['rust', 'go'])('request, ping, id and doctor work with the %s peer', async (name) => {
  const [peer, { cli, json }] = [await startPeer(name), newHome({ command })]
  expect((await cli(['request', peer.ws, '/test/echo/1.0.0', '--data', 'hi'])).stdout).toBe('hi')
  expect((await cli(['ping', peer.tcp, '-n', '1'])).stdout).toContain(`Pong from ${peer.id}`)
  expect((await json('id', peer.tcp)).protocols).toContain('/test/echo/1.0.0')
  const { findings } = await json('doctor', `${peer.tcp},${peer.ws}`)
  expect(findings.filter(({ outcome }) => outcome === 'failed')).toEqual([])
})

test("a tunnel's raw bytes and half-close suit the Go peer, both ways", async () => {
  const [go, daemon] = await Promise.all([startPeer('go'), startInstalled()])
  const { name } = await daemon.json('forward', '/test/echo/1.0.0', '0', go.tcp)
  // Go answers only at the end of the request, which has to cross both tunnels.
  await daemon.json('expose', '/x/loop', name, '--allow', go.id)
  const message = randomBytes(300_000)
  expect((await go.request(daemon.address, '/x/loop', message)).equals(message)).toBe(true)
})

test('curl fetches 100 MB through a tunnel between two daemons, with flat memory', async () => {
  const folder = scratchFolder()
  const content = Buffer.alloc(100 * MB, randomBytes(1_000_003))
  writeFileSync(join(folder, 'large'), content)
  const server = start('python3', ['-u', '-m', 'http.server', '--bind', '127.0.0.1', '0'], { cwd: folder })
  const [, port] = /port (\d+)/.exec(await server.nextLine())
  const [far, near] = await Promise.all([startInstalled(), startInstalled()])
  await far.json('expose', '/x/files', port, '--allow', near.id)
  const url = `http://127.0.0.1:${(await near.json('forward', '/x/files', '0', far.address)).name.split('/').at(-1)}/large`
  const digest = (bytes) => createHash('sha256').update(bytes).digest('hex')
  const peaks = () =>
    [far, near].map(({ child }) =>
      Math.round(Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1]) / 1000),
    )
  const fetchOnce = async (...flags) => {
    await runTool('curl', ['-sS', '--fail', '--noproxy', '*', '-o', join(folder, 'copy'), ...flags, url])
    expect(digest(readFileSync(join(folder, 'copy')))).toBe(digest(content))
  }

  const before = peaks()
  await fetchOnce()
  const afterFirst = peaks()
  for (const flags of [[], [], [], ['--limit-rate', '10M']]) await fetchOnce(...flags)
  const afterAll = peaks()
  console.log(
    `Peak MB of the far and the near daemon: ${before} at first, ${afterFirst} after 100 MB, ${afterAll} after 500 MB`,
  )
  for (const side of [0, 1]) expect(afterAll[side] - before[side]).toBeLessThan(90)
})

test('SIGTERM under load finishes every running request', async () => {
  const held = []
  const url = await startService((body, _request, response) => held.push(() => response.end(body)))
  const [daemon, rust, piped, plain] = await Promise.all([
    startInstalled(),
    startPeer('rust'),
    startHost(),
    startHost({ pipeline: false }),
  ])
  const release = join(daemon.home, 'release')
  const program = `touch "$0.$$"; for _ in $(seq 500); do [ -e "$0" ] && exec cat; sleep 0.05; done`
  await daemon.json('serve', RUST_ID, '--public', '--timeout', '1m', '--http', url)
  await daemon.json('serve', '/run/1', '--public', '--timeout', '1m', '--exec', '--', 'sh', '-c', program, release)
  const texts = Array.from({ length: 53 }, (_, index) => `request ${index}`)
  const replies = texts.map((text, index) => {
    if (index === 0) return rust.request(daemon.address, RUST_ID, text).then(String)
    return ask(index % 2 ? piped : plain, daemon.address, index > 48 ? '/run/1' : RUST_ID, text, {
      timeoutMs: 60_000,
    })
  })
  const answered = Promise.allSettled(replies)
  const busy = await startHost()
  const hammer = async () => {
    for (let count = 0; count < 100_000; count++) await ask(busy, daemon.address, ECHO, 'load')
  }
  const load = Promise.allSettled(Array.from({ length: 16 }, hammer))
  await eventually(() =>
    expect([held.length, readdirSync(daemon.home).filter((name) => name.startsWith('release.')).length]).toEqual([
      49, 4,
    ]),
  )

  const exited = daemon.stop('SIGTERM')
  // The load ends when the daemon begins to refuse, and none of it was cut short.
  expect((await load).map(({ reason }) => reason.mayHaveRun)).toEqual(Array(16).fill(false))
  for (const answer of held) answer()
  writeFileSync(release, '')
  expect((await answered).map(({ value, reason }) => value ?? reason)).toEqual(texts)
  expect((await exited).code).toBe(0)
})

test('Chromium shows the status page, and a page of another origin cannot use the API', async () => {
  const daemon = await startInstalled([
    '--metrics',
    '0',
    '--api',
    '0',
    '--keep',
    `${await deadAddress()}/p2p/${SOME_PEER}`,
  ])
  const [stock, client] = [await startStock(), await startHost({ security: ['tls'] })]
  await daemon.json('connect', `${stock.getMultiaddrs()[0]}`)
  await daemon.json('serve', '/<img/src=x>/1', '--public', '--exec', '--', 'cat')
  await daemon.json('expose', '/x/ssh', '9', '--allow', SOME_PEER)
  await ask(client, daemon.address, ECHO, 'x'.repeat(500_000))
  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium',
    args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--no-proxy-server'],
  })
  onTestFinished(() => browser.close())
  const page = await browser.newPage()
  const errors = []
  page.on('console', (message) => message.type() === 'error' && errors.push(message.text()))
  await page.goto(daemon.ready.metrics)
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT, fullPage: true })
  const shown = await page.locator('main').innerText()
  for (const words of [
    daemon.address,
    `${stock.peerId}`,
    `${client.id}`,
    '/<img/src=x>/1',
    'AutoTLS is off',
    'redialing',
  ]) {
    expect(shown).toContain(words)
  }
  expect(shown).toMatch(/Peers\s+2\s+Received\s+5\d\d\.\d kB/)
  expect(await page.locator('.state').evaluate((badge) => getComputedStyle(badge).backgroundColor)).toBe(
    'rgb(26, 127, 55)',
  )
  await client.close()
  await page.getByText(`${client.id}`).first().waitFor({ state: 'detached' })
  // The one script is the page's own, which has just refreshed it.
  expect([await page.locator('img, form').count(), await page.locator('script').count(), errors]).toEqual([0, 1, []])

  const token = readFileSync(join(daemon.home, 'api.token'), 'utf8').trim()
  await page.goto(await startService((_body, _request, response) => response.end('another origin')))
  const outcomes = await page.evaluate(
    async ([url, token]) => {
      const tries = [{ mode: 'no-cors' }, { headers: { authorization: `Bearer ${token}` } }]
      return (await Promise.allSettled(tries.map((init) => fetch(url, { method: 'POST', ...init })))).map(
        ({ status }) => status,
      )
    },
    [`${daemon.ready.api}/v1/stop`, token],
  )
  expect(outcomes[1]).toBe('rejected')
  expect((await httpTo(daemon.ready.metrics, '/readyz')).status).toBe(200)
})
