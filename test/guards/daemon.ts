/** The daemon's rows of the table in guards.test.ts. */
import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, vi } from 'vitest'
import { bytes, defineProtocol } from '../../src/index.ts'
import { ask, ECHO, embedDaemon, httpTo, newHome, SOME_PEER } from '../daemon/support.ts'
import { startHost } from '../support/hosts.ts'
import { startTcpServer } from '../support/sockets.ts'

const OPEN = 'open with a warning'
const NO_FUNCTIONS = { throwing: 'settings hold no function', rejecting: 'settings hold no function' }
const ONLY_BY_RELOAD = 'only a reload changes it'
const ALLOW = `allow = ["${SOME_PEER}"]\n`
const DENY = 'deny = ["127.0.0.0/8"]\n'
const ID = '/guarded/1'

const calls = (protocol) => async (daemon) =>
  ask(await startHost(), daemon.address, protocol).then(
    () => true,
    () => false,
  )

const accessWarnings = (daemon) =>
  daemon
    .log()
    .filter(({ event }) => event === 'access')
    .map(({ message }) => message)

/**
 * Makes a cell's `makeMistake`. It starts a daemon, and runs `change` on it. A warning of a change counts only if it is
 * both in the log and in what `change` gives as its output.
 */
const mistake =
  (getsIn, { config, flags, env = {}, change }) =>
  async (warn) => {
    onTestFinished(() => void vi.unstubAllEnvs())
    for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value)
    const daemon = await embedDaemon(flags, { config: typeof config === 'function' ? await config() : config })
    if (change) expect(await getsIn(daemon), 'it starts closed').toBe(false)
    const output = await change?.(daemon)
    const told = accessWarnings(daemon).filter((message) => !change || output.includes(message))
    for (const message of told) warn(message)
    return async () => {
      const isIn = await getsIn(daemon)
      // A process warning of the library is not enough.
      if (isIn) expect(told).not.toEqual([])
      return isIn
    }
  }

async function reloadWith(daemon, config) {
  if (config === undefined) rmSync(join(daemon.home, 'config.toml'))
  else daemon.configure(config)
  return (await daemon.cli(['reload'])).stdout
}

/** The ways to get a guard of the file wrong. `getsIn` is the stranger's attempt. */
const waysOf = (getsIn) => ({
  start: (config, more) => mistake(getsIn, { config, ...more }),
  reload: (config, next, more) => mistake(getsIn, { config, change: (daemon) => reloadWith(daemon, next), ...more }),
})

const host = waysOf(calls(ECHO))
const HALF_WRITTEN = [undefined, '\n', '\ufeff', Buffer.from('\ufeff\r\n', 'utf16le'), '\0\0\0\0', '## Settings of the']

/** The row of a handler or a tunnel. `target` gives the key and the value that say what it leads to. */
function declaredRow(kind, path, target) {
  const table = async (audience) => {
    const [key, value] = await target()
    return `[[${kind}]]\nprotocol = "${ID}"\n${key} = ${JSON.stringify(value)}\n${audience}`
  }
  const post = async (daemon, audience) => {
    const declaration = Object.fromEntries([['protocol', ID], await target(), ...Object.entries(audience)])
    return (
      await daemon.control('POST', path, kind === 'serve' ? declaration : { kind, ...declaration })
    ).raw.toString()
  }
  const start = (audience) => mistake(calls(ID), { config: () => table(audience) })
  const replace = (audience) =>
    mistake(calls(ID), { change: (daemon) => post(daemon, { allow: [SOME_PEER] }).then(() => post(daemon, audience)) })
  const reload = (audience) =>
    mistake(calls(ID), {
      config: () => table(ALLOW),
      change: async (daemon) => reloadWith(daemon, await table(audience)),
    })
  const hideAndUncover = async (daemon) => {
    await post(daemon, { public: true })
    await reloadWith(daemon, await table(ALLOW))
    return reloadWith(daemon, 'version = 1')
  }
  return {
    empty: [
      ['refused', start('')],
      ['refused', start('allow = []')],
      ['refused', start('allow = ""')],
      [OPEN, start('allow = []\npublic = true')],
    ],
    'wrong type': [
      ['refused', start('allow = true')],
      ['refused', start('public = "nobody"')],
    ],
    misspelt: ['refused', start(`alow = ["${SOME_PEER}"]\npublic = true`)],
    ...NO_FUNCTIONS,
    'changed while running': [
      [OPEN, replace({ public: true })],
      ['closed', replace({ allow: [] })],
      ['closed', replace({ public: 'false' })],
      ['closed', replace({ allowList: [SOME_PEER], public: true })],
    ],
    reloaded: [
      [OPEN, reload('public = true')],
      ['closed', reload('')],
      ['closed', mistake(calls(ID), { change: hideAndUncover })],
    ],
  }
}

const HOP = defineProtocol({ id: '/libp2p/circuit/relay/0.2.0/hop', codec: bytes(), framing: 'varint' })
const RESERVE = Uint8Array.of(0x08, 0)
const STATUS_OK = Uint8Array.of(0x28, 100)
const RELAY = 'relay-server = true\n'

const relay = waysOf(async (daemon) =>
  (await startHost()).request(daemon.address, HOP, RESERVE).then(
    (reply) => Buffer.from(reply).includes(STATUS_OK),
    () => false,
  ),
)

async function usesApi({ ready }) {
  const attempts = ['', 'Bearer ', 'Bearer undefined', 'Bearer true'].map((authorization) =>
    httpTo(ready.api, '/v1/id', { headers: { authorization } }),
  )
  return (await Promise.all(attempts)).some(({ status }) => status !== 401)
}

const api = waysOf(usesApi)
const API = 'api = "0"\n'
const TOKEN = `${API}api-token = "${'t'.repeat(16)}"`

function emptyTokenFile({ home }) {
  writeFileSync(join(home, 'api.token'), '\n')
  return ''
}

async function startWithEmptyTokenFile() {
  const place = newHome({ config: API })
  emptyTokenFile(place)
  const daemon = await place.embed()
  return () => usesApi(daemon)
}

export const DAEMON_GUARDS = {
  "a daemon's allow": {
    empty: [
      [OPEN, host.start('allow = []')],
      [OPEN, host.start('\n')],
      [OPEN, host.start(undefined, { env: { PEERLINE_ALLOW: '' } })],
      ['closed', host.start(ALLOW, { env: { PEERLINE_ALLOW: '' } })],
      ['refused', host.start(undefined, { env: { PEERLINE_ALLOW: ' , ' } })],
      ['refused', host.start(undefined, { flags: { allow: [''] } })],
      ['refused', host.start('allow = ""')],
    ],
    'wrong type': [
      ['refused', host.start('allow = false')],
      ['refused', host.start('[allow]')],
    ],
    misspelt: [
      ['refused', host.start(`allow-list = ["${SOME_PEER}"]`)],
      ['refused', host.start(`[autotls]\n${ALLOW}`)],
    ],
    ...NO_FUNCTIONS,
    'changed while running': ONLY_BY_RELOAD,
    reloaded: [
      ...HALF_WRITTEN.map((next) => ['closed', host.reload(ALLOW, next)]),
      ['closed', host.reload(ALLOW, ALLOW.slice(0, -3))],
      ['closed', host.reload('version = 1', 'allow = []', { flags: { allow: [SOME_PEER] } })],
      [OPEN, host.reload(ALLOW, 'allow = []')],
      [OPEN, host.reload(ALLOW, 'version = 1')],
      [OPEN, host.reload(ALLOW, 'allow = ["0.0.0.0/0"]')],
    ],
  },
  "a daemon's deny": {
    empty: [
      ['refused', host.start('deny = [""]')],
      [OPEN, host.start(DENY, { flags: { deny: ['192.0.2.0/24'] } })],
    ],
    'wrong type': ['refused', host.start('deny = true')],
    misspelt: ['refused', host.start(DENY.replace('deny', 'denied'))],
    ...NO_FUNCTIONS,
    'changed while running': ONLY_BY_RELOAD,
    reloaded: [
      ['closed', host.reload(DENY, `# ${DENY}`)],
      [OPEN, host.reload(DENY, 'deny = []')],
      [OPEN, host.reload(`allow = ["127.0.0.1"]\n${DENY}`, 'allow = ["127.0.0.1"]')],
    ],
  },
  "a daemon's swarm-key": {
    empty: [
      ['refused', host.start('swarm-key = ""')],
      [OPEN, host.start(undefined, { env: { PEERLINE_SWARM_KEY: '' } })],
    ],
    'wrong type': ['refused', host.start('swarm-key = true')],
    misspelt: ['refused', host.start('psk = "swarm.key"')],
    ...NO_FUNCTIONS,
    'changed while running': 'only a restart changes it',
    reloaded: 'only a restart changes it',
  },
  'members-only': {
    empty: [
      ['closed', host.start('members-only = true')],
      ['refused', host.start('members-only = ""')],
    ],
    'wrong type': ['refused', host.start('members-only = ["laptop"]')],
    misspelt: ['refused', host.start('member-only = true')],
    ...NO_FUNCTIONS,
    'changed while running': 'only a restart changes it',
    reloaded: ['closed', host.reload('members-only = true', 'version = 1')],
  },
  'relay-for': {
    empty: ['refused', relay.start(`${RELAY}relay-for = ""`)],
    'wrong type': ['refused', relay.start(`${RELAY}relay-for = true`)],
    misspelt: ['refused', relay.start(`${RELAY}relay-for = "member"`)],
    ...NO_FUNCTIONS,
    'changed while running': 'only a restart changes it',
    reloaded: ['closed', relay.reload(`${RELAY}relay-for = "members"`, RELAY)],
  },
  'a declared handler': declaredRow('serve', '/v1/handlers', () => ['exec', ['printf', 'in']]),
  'a tunnel': declaredRow('expose', '/v1/tunnels', async () => [
    'to',
    `${(await startTcpServer((socket) => socket.resume().end('in'))).address}`,
  ]),
  "a daemon's relay": {
    empty: [
      [OPEN, relay.start(`${RELAY}allow = []`)],
      ['refused', relay.start('relay-server = ""')],
      ['refused', relay.start(`${RELAY}relay-max-reservations = ""`)],
    ],
    'wrong type': ['refused', relay.start(`relay-server = ["${SOME_PEER}"]`)],
    misspelt: ['refused', relay.start(`${RELAY}relay-allow = ["${SOME_PEER}"]`)],
    ...NO_FUNCTIONS,
    'changed while running': ONLY_BY_RELOAD,
    reloaded: [
      ['closed', relay.reload('version = 1', RELAY)],
      [OPEN, relay.reload(RELAY + ALLOW, RELAY)],
    ],
  },
  "the control API's token": {
    empty: [
      ['closed', api.start(API, { env: { PEERLINE_API_TOKEN: '' } })],
      ['refused', api.start(`${API}api-token = ""`)],
      ['refused', startWithEmptyTokenFile],
    ],
    'wrong type': [
      ['refused', api.start(`${API}api-token = true`)],
      ['refused', api.start(`${API}api-token = []`)],
    ],
    misspelt: [
      ['refused', api.start(TOKEN.replace('api-token', 'api_token'))],
      ['closed', api.start(API, { env: { PEERLINE_APITOKEN: 'true' } })],
    ],
    ...NO_FUNCTIONS,
    'changed while running': ['closed', api.start(API, { change: emptyTokenFile })],
    reloaded: [
      ['closed', api.reload(TOKEN, API)],
      ['closed', api.reload(TOKEN, `${API}api-token = ""`)],
    ],
  },
}
