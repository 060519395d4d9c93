/** What the daemon says when a guard does not hold. test/guards/ has whether each one holds. */
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { optionsLoader } from '../../src/daemon/config/loader.ts'
import { Daemon } from '../../src/daemon/daemon.ts'
import { hostOpenings, serviceOpenings } from '../../src/daemon/model/openings.ts'
import { Journal } from '../../src/daemon/runtime/watch/journal.ts'
import { eventually, LOOPBACK, startServer } from '../support/hosts.ts'
import { embedDaemon, newHome, SOME_PEER, startDaemon } from './support.ts'

const ALLOW = `allow = ["${SOME_PEER}"]\n`

async function reloadWith(daemon, config) {
  daemon.configure(config)
  const { stdout, stderr } = await daemon.cli(['reload'])
  return stdout + stderr
}

test('each opening is in the log once, in its format, whatever the log level', async () => {
  const daemon = await startDaemon(['--log-level', 'error'], { config: 'allow = []' })
  expect(await reloadWith(daemon, ALLOW)).toBe('Reloaded.\n')
  expect(await reloadWith(daemon, 'version = 1')).toBe(
    'Reloaded.\nWarning: allow is lifted, so the host now admits everyone\n',
  )
  expect(await reloadWith(daemon, 'version = 1')).toBe('Reloaded.\n')
  await reloadWith(daemon, 'oops')
  await eventually(() =>
    expect(daemon.log()).toMatchObject([
      { level: 'warn', event: 'access', message: 'allow is empty, so the host now admits everyone' },
      { level: 'warn', event: 'access', message: 'allow is lifted, so the host now admits everyone' },
      { event: 'reload:failure' },
    ]),
  )
})

test('a file of comments is refused only where it would lift a list', async () => {
  const daemon = await embedDaemon({}, { config: 'log-level = "info"' })
  expect(await reloadWith(daemon, '# nothing\n')).toBe('Reloaded.\n')
  await reloadWith(daemon, ALLOW)
  expect(await reloadWith(daemon, `# ${ALLOW}`)).toContain('has only comments, which would lift allow')
})

test('reload names each changed setting that a flag or a variable overrides', async () => {
  onTestFinished(() => void vi.unstubAllEnvs())
  vi.stubEnv('PEERLINE_EMAIL', 'ops@example.com')
  const unchanged = 'max-connections = 9\n'
  const daemon = await embedDaemon({ deny: ['192.0.2.0/24'], perf: false, maxConnections: '8' }, { config: unchanged })
  const changed = `${unchanged}deny = ["${SOME_PEER}"]\nperf = true\n[autotls]\nemail = "me@example.com"`
  expect(await reloadWith(daemon, changed)).toContain('deny has changed in the file, but --deny overrides it')
  expect(daemon.log().at(-1)).toMatchObject({ level: 'warn', message: expect.stringContaining('--deny overrides') })
  expect((await daemon.json('reload')).overridden).toEqual([
    { setting: 'deny', by: '--deny' },
    { setting: 'perf', by: '--no-perf' },
    { setting: 'email', by: 'PEERLINE_EMAIL' },
  ])
})

test('a command that opens a tunnel says so', async () => {
  const daemon = await embedDaemon()
  const expose = async (...audience) => (await daemon.cli(['expose', '/x/a', '9', ...audience])).stdout
  expect(await expose('--allow', SOME_PEER)).not.toContain('Warning')
  expect(await expose('--public')).toContain('Warning: /x/a had an allow list, and now admits everyone')
  expect(await expose('--public')).not.toContain('Warning')
})

describe.each([
  ['a reload', (daemon, config) => reloadWith(daemon, config).then(() => daemon)],
  ['a start', (daemon, config) => daemon.json('stop').then(() => newHome({ config, home: daemon.home }).embed())],
])('what the configuration replaces at %s', (_, apply) => {
  test('does not come back, even after a restart', async () => {
    const [first, kept] = [await embedDaemon(), await startServer()]
    const target = `${kept.addresses[0]}`
    await first.json('serve', '/a/1', '--public', '--exec', '--', 'cat')
    await first.json('expose', '/x/other', '9', '--public')
    await first.json('connect', target, '--keep')
    const { name } = await first.json('forward', '/x/b', '0', target)
    const daemon = await apply(
      first,
      `keep = ["${target}"]\n[[expose]]\nprotocol = "/a/1"\nto = "9"\n${ALLOW}` +
        `[[forward]]\nprotocol = "/x/c"\nlisten = "${name}"\ntarget = "${target}"`,
    )
    expect(daemon.stderr()).toContain('the configuration replaces the /a/1 that a command added')
    await reloadWith(daemon, 'version = 1')
    const rest = { handlers: [], tunnels: [{ name: '/x/other' }], kept: [] }
    expect(await daemon.json('status')).toMatchObject(rest)
    await daemon.json('stop')
    expect(await (await daemon.embed()).json('status')).toMatchObject(rest)
  })
})

test('a forward that leaves loopback is an opening', () => {
  const forward = (listen) => [{ kind: 'forward', protocol: '/x/a', listen, target: SOME_PEER }]
  expect(serviceOpenings(forward('2222'), forward('0.0.0.0:2222'))).toEqual([
    'the forward of /x/a now admits everyone who can reach /ip4/0.0.0.0/tcp/2222',
  ])
  expect(serviceOpenings(forward('2222'), forward('[::1]:2222'))).toEqual([])
})

test('an opening names the guards that remain, and the relay', () => {
  expect(hostOpenings({ allow: [SOME_PEER] }, { deny: ['::1'], preSharedKey: 'key', relayServer: {} })).toEqual([
    'allow is lifted, so the host now admits everyone with the swarm key who is not denied, and relays for them',
  ])
})

test('what a command or a flag declares for one run leaves the saved one of its name alone', async () => {
  const [first, kept] = [await embedDaemon(), await startServer()]
  const { home } = first
  const keep = [`${kept.addresses[0]}`]
  await first.json('expose', '/x/a', '9', '--allow', SOME_PEER)
  await first.json('connect', ...keep, '--keep')
  await first.json('stop')

  const [journal, messages] = [new Journal(), []]
  vi.spyOn(journal, 'warnOfAccess').mockImplementation((lines) => void messages.push(...lines))
  const trial = { kind: 'expose', protocol: '/x/a', to: '10', public: true }
  const load = optionsLoader({ home, keep, listen: [LOOPBACK] }, () => {}, trial)
  const daemon = await Daemon.start(load, journal)
  onTestFinished(() => daemon.stop())
  expect(await daemon.reload()).toEqual({ needsRestart: [] })
  await daemon.declared.add({ ...trial, protocol: '/x/b' })
  expect(daemon.declared.list('expose').map(({ declaration }) => declaration)).toContainEqual(trial)
  await daemon.stop()

  expect(await (await first.embed()).json('status')).toMatchObject({
    tunnels: [{ declaration: { allow: [SOME_PEER] } }, { name: '/x/b' }],
    kept: [{ peer: `${kept.id}` }],
  })
  expect(messages).toContain('the saved /x/a is set aside for this run, and comes back with the next daemon')
})
