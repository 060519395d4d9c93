import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { loadSettings } from '../../src/daemon/config/load.ts'
import { daemonOptions } from '../../src/daemon/config/options.ts'
import { SETTINGS } from '../../src/daemon/config/settings.ts'
import { configTemplate } from '../../src/daemon/config/template.ts'
import { createAuthority } from '../support/certificates.ts'
import { eventually, failureOf, LOOPBACK, startHost, startServer } from '../support/hosts.ts'
import { startTcpServer } from '../support/sockets.ts'
import { ask, ECHO, embedDaemon, newHome, SOME_PEER, startDaemon } from './support.ts'

/** Reads settings as the daemon does, and starts nothing. */
async function load(config, flags = {}, home = newHome({ config }).home) {
  const { settings, file } = await loadSettings({ home, ...flags })
  const declarations = (await file?.declarations(home)) ?? []
  return { settings, declarations, options: daemonOptions(home, settings, declarations) }
}

const serveTable = (id, word) => `[[serve]]\nprotocol = "${id}"\nexec = ["printf", "${word}"]\npublic = true\n`

describe('reading', () => {
  test('a flag wins over a variable, and that over the file', async () => {
    onTestFinished(() => void vi.unstubAllEnvs())
    vi.stubEnv('PEERLINE_MAX_CONNECTIONS', '2').stubEnv('PEERLINE_DENY', '10.0.0.0/8, 192.0.2.1')
    vi.stubEnv('PEERLINE_LOG_LEVEL', '').stubEnv('PEERLINE_EMAIL', 'env@example.com')
    const config =
      'max-connections = 1\ndeny = ["::1"]\nlog-level = "warn"\nperf = true\n[autotls]\nemail = "file@example.com"'
    const { settings } = await load(config, { maxConnections: '3', perf: false })
    expect(settings).toEqual({
      maxConnections: 3,
      deny: ['10.0.0.0/8', '192.0.2.1'],
      logLevel: 'warn',
      perf: false,
      email: 'env@example.com',
    })
  })

  test('the default is TCP and WS on port 4001 in both families, and nothing that contacts anybody', async () => {
    onTestFinished(() => void vi.unstubAllEnvs())
    vi.stubEnv('HTTPS_PROXY', '').stubEnv('https_proxy', '')
    const { options } = await load('')
    expect(options.listen).toEqual([
      '/ip4/0.0.0.0/tcp/4001',
      '/ip4/0.0.0.0/tcp/4001/ws',
      '/ip6/::/tcp/4001',
      '/ip6/::/tcp/4001/ws',
    ])
    expect(
      Object.keys(options)
        .filter((name) => options[name])
        .sort(),
    ).toEqual(['closeTimeoutMs', 'declarations', 'home', 'listen'])
  })

  test('the file of init changes nothing, and each of its examples is valid', async () => {
    expect(await load(configTemplate())).toMatchObject({ settings: {}, declarations: [] })
    const { home } = newHome({ config: configTemplate().replace(/^# /gm, '') })
    for (const name of ['fullchain.pem', 'privkey.pem', 'ca.pem', 'swarm.key']) writeFileSync(join(home, name), name)
    const { settings, options } = await load(undefined, {}, home)
    expect(Object.keys(settings).sort()).toEqual(Object.keys(SETTINGS).sort())
    expect(options.declarations.map(({ kind }) => kind)).toEqual(['serve', 'serve', 'expose', 'forward', 'keep'])
    expect(options).toMatchObject({
      tls: { cert: 'fullchain.pem\n' },
      dht: { network: 'peerline', mode: 'auto' },
      relayServer: { maxReservations: 128, maxCircuitsPerPeer: 16, maxDurationMs: 120_000, maxBytes: 16 * 2 ** 20 },
      autoTls: { ca: 'staging', trustedRoots: ['ca.pem\n'], externalAccount: { keyId: 'kid-1' } },
    })
  })

  const clean = `listen = ["127.0.0.1:0"]\nlog-level = "warn"\n\n${serveTable('/a/1', ' é ')}`
  test.each([
    ['a BOM', `\ufeff${clean}`],
    ['CRLF', clean.replaceAll('\n', '\r\n')],
    ['CR', clean.replaceAll('\n', '\r')],
    ['UTF-16', Buffer.from(`\ufeff${clean}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\ufeff${clean}`, 'utf16le').swap16()],
    ['stray spaces', clean.replace(/^|$/gm, ' \t').replace('"warn"', '" warn "').replace('"/a/1"', '"/a/1 "')],
    ['no-break spaces', clean.replaceAll(' = ', '\u00a0=\u00a0')],
  ])('a file with %s reads as a clean one', async (_, config) => {
    const { settings, declarations } = await load(config)
    expect(settings).toEqual({ listen: [LOOPBACK], logLevel: 'warn' })
    expect(declarations).toMatchObject([{ protocol: '/a/1', exec: ['printf', ' é '] }])
  })

  test.each([
    ['\n\nlsiten = []', 'line 3: "lsiten" is not a setting. Did you mean "listen"?'],
    ['max_connections = 1', 'line 1: "max_connections" is not a setting. Did you mean "max-connections"?'],
    ['NoAnnounce = []', 'Did you mean "announce-except"?'],
    ['perf = true\n[auto-tls]\nca = "staging"', 'line 2: "auto-tls" is not a setting. Did you mean "autotls"?'],
    ['[autotls]\nemial = "a"', 'line 2: "emial" is not a setting of autotls. Did you mean "email"?'],
    ['[autotls]\n\nperf = true', 'line 3: "perf" is not a setting of autotls. Move it to the top'],
    ['email = "a"', 'It belongs under [autotls]'],
    ['autotls-ip = true', 'It belongs under [autotls], as "ip"'],
    ['perf = "maybe"', 'line 1: perf must be true or false'],
    ['close-timeout = "1 fortnight"', 'close-timeout must be a time such as'],
    ['max-connections = 1.5', 'max-connections must be a whole number'],
    ['log-level = ["info"]', 'log-level must be one value'],
    ['listen = ["/ipv4/127.0.0.1/tcp/1"]', 'Did you mean /ip4/127.0.0.1/tcp/1?'],
    ['keep = ["127.0.0.1:1"]', 'does not end in /p2p/'],
    ['deny = ["10.0.0/8"]', 'deny must be a list of peer ids, names and IP ranges, but is "10.0.0/8"'],
    ['trusted-proxy = "nginx"', 'trusted-proxy must be an IP, an IP range or "unix"'],
    ['swarm-key = "none"', 'line 1: swarm-key: cannot read'],
    ['relay = {}', 'relay must be one value, and not a table'],
    ['[[serve]]\nexec = [{}]', 'line 2: exec must be one value'],
    [`api-token = '''\n${'a'.repeat(100)}\n'''\nlisen = 1`, 'line 4: "lisen"'],
    [Buffer.from('\n# caf\xe9', 'latin1'), 'line 2: it is not text in UTF-8 or UTF-16. Save it as UTF-8'],
    ['allow = [" "]', 'allow must not be blank'],
    ['version = 2', 'line 1: its version is "2"'],
    ['\nlog-level = debug', /line 2, column \d+: .*Text needs "quotes"/],
    ['log-level = “debug”', 'Use straight quotes'],
    ['[serve]\nprotocol = "/a"', 'line 1: write [[serve]]'],
    [
      `${serveTable('/a/1', 'a')}[[serve]]\nprotocol = "/b/1"\ntimout = 1`,
      'line 7: "timout" is not a setting of serve. Did you mean "timeout"?',
    ],
    [
      `${serveTable('/a/1', 'a')}[[serve]]\nprotocol = "/b/1"\nexec = ["cat"]`,
      'line 5: [[serve]]: /b/1 needs either "allow"',
    ],
    [serveTable('/a/1', 'a').repeat(2), 'line 5: [[serve]]: /a/1 is declared twice'],
    ['[[forward]]\nprotocol = "/x/a"\nlisten = 1', 'line 1: [[forward]]: "target" is missing'],
  ])('%j is refused with its line', async (config, words) => {
    const { code, message } = await failureOf(load(config))
    expect(code).toBe('invalid-config')
    expect(message).toMatch(words)
  })

  test('a syntax error does not quote a secret', async () => {
    expect((await failureOf(load('api-token = "hunter2'))).message).not.toContain('hunter2')
  })
})

describe('the command', () => {
  test('init makes a key and a file, and overwrites neither', async () => {
    const place = newHome()
    const { id, config } = await place.json('init')
    expect(readFileSync(config, 'utf8')).toBe(configTemplate())
    place.configure('perf = true')
    expect(await place.json('init')).toEqual({ id, config, isNew: false })
    const daemon = await place.embed()
    expect(await daemon.json('id')).toMatchObject({ id, protocols: expect.arrayContaining(['/perf/1.0.0']) })
  })

  test('a bare port is on loopback, --no- turns a switch off, and a misspelt variable gets a warning', async () => {
    const env = { PEERLINE_LOGLEVEL: 'debug' }
    const daemon = await startDaemon(['--no-perf'], { config: 'perf = true', listen: ['0'], env })
    expect(daemon.ready.addresses).toEqual([expect.stringMatching(/^\/ip4\/127.0.0.1\/tcp\/\d+\/p2p/)])
    expect((await daemon.json('id')).protocols).not.toContain('/perf/1.0.0')
    await eventually(() =>
      expect(daemon.log()).toContainEqual(
        expect.objectContaining({
          level: 'warn',
          message: expect.stringContaining('Did you mean PEERLINE_LOG_LEVEL?'),
        }),
      ),
    )
  })

  test('a bad flag, a bad variable and a missing file are wrong calls', async () => {
    expect(await newHome().cli(['daemon', '--listen', LOOPBACK, '--max-connections', 'many'])).toMatchObject({
      code: 2,
      stderr: 'peerline: --max-connections must be a whole number\n',
    })
    const refusal = (message) => ({ code: 'invalid-config', message })
    expect(await failureOf(embedDaemon({ config: 'missing.toml' }))).toMatchObject(
      refusal('there is no file missing.toml'),
    )
    onTestFinished(() => void vi.unstubAllEnvs())
    vi.stubEnv('PEERLINE_PERF', 'perhaps')
    expect(await failureOf(embedDaemon())).toMatchObject(refusal('PEERLINE_PERF must be true or false'))
  })

  test('a certificate and a swarm key are found beside the file, and serve a temporary node too', async () => {
    const authority = await createAuthority()
    const { cert, key } = await authority.issue('127.0.0.1')
    const place = newHome({ config: 'tls-cert = "cert.pem"\ntls-key = "key.pem"\nswarm-key = "swarm.key"' })
    const [root, swarmKey] = [join(place.home, 'root.pem'), join(place.home, 'swarm.key')]
    writeFileSync(join(place.home, 'cert.pem'), Buffer.from(`\ufeff${cert.replaceAll('\n', '\r\n')}`, 'utf16le'))
    writeFileSync(join(place.home, 'key.pem'), key)
    writeFileSync(root, authority.root)
    await place.cli(['key', 'swarm', '-o', swarmKey])
    const { address } = await place.embed({ listen: [`${LOOPBACK}/tls/ws`] })
    const request = (...flags) => newHome().cli(['request', address, ECHO, '-d', 'hi', '--trust-root', root, ...flags])
    expect((await request('--swarm-key', swarmKey)).stdout).toBe('hi')
    expect((await request('--timeout', '500ms')).code).toBe(1)
  })
})

describe('reloading', () => {
  const hangUp = async (daemon, event) => {
    const count = () => daemon.log().filter((line) => line.event === event).length
    const before = count()
    daemon.child.kill('SIGHUP')
    await eventually(() => expect(count()).toBe(before + 1))
    return daemon.log().findLast((line) => line.event === event)
  }

  test('SIGHUP applies handlers, lists, kept peers and the log level, and names what needs a restart', async () => {
    const daemon = await startDaemon([], { config: serveTable('/a/1', 'a') + serveTable('/b/1', 'b') })
    const [client, foe, kept] = [await startHost(), await startHost(), await startServer()]
    await ask(foe, daemon.address, ECHO)
    await daemon.json('serve', '/added/1', '--public', '--exec', '--', 'printf', 'added')
    const settings = `deny = ["${foe.id}"]\nkeep = ["${kept.addresses[0]}", "${daemon.address}"]\nperf = true\nlog-level = "debug"\n`
    daemon.configure(settings + serveTable('/a/1', 'new'))
    expect((await hangUp(daemon, 'reloaded')).needsRestart).toEqual(['perf'])
    expect([await ask(client, daemon.address, '/a/1'), await ask(client, daemon.address, '/added/1')]).toEqual([
      'new',
      'added',
    ])
    expect((await failureOf(ask(client, daemon.address, '/b/1'))).code).toBe('unsupported-protocol')
    await eventually(() => expect([foe.isConnected(daemon.id), kept.isConnected(daemon.id)]).toEqual([false, true]))
    await eventually(() => expect(daemon.stderr()).toContain('response:sent'))
    daemon.configure('oops')
    expect((await hangUp(daemon, 'reload:failure')).message).toContain('line 1')
    expect(await daemon.cli(['close', '/a/1'])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('set by the configuration'),
    })
  })

  test('bad settings leave all the old ones', async () => {
    const daemon = await embedDaemon({}, { config: serveTable('/a/1', 'old') })
    const client = await startHost()
    const changed = `deny = ["${client.id}"]\n${serveTable('/a/1', 'new')}`
    const busy = `[[forward]]\nprotocol = "/x/a"\nlisten = "${(await startTcpServer()).address}"\ntarget = "${SOME_PEER}"`
    for (const [config, words] of [
      ['', 'missing or empty'],
      [`${changed}oops`, 'line 6'],
      [changed + busy, 'EADDRINUSE'],
    ]) {
      daemon.configure(config)
      expect((await daemon.cli(['reload'])).stderr).toContain(words)
      expect(daemon.log().at(-1)).toMatchObject({ event: 'reload:failure', message: expect.stringContaining(words) })
      expect(await ask(client, daemon.address, '/a/1')).toBe('old')
    }
    expect(await daemon.cli(['reload'])).toMatchObject({ code: 1, stderr: expect.stringContaining('EADDRINUSE') })
  })
})
