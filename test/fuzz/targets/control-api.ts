/**
 * The control API, from the bytes on its socket to the checks of a handler or tunnel. The daemon behind it is a
 * stand-in that reads each target and declaration as a real one does, and then dials, binds and runs nothing.
 */
import assert from 'node:assert/strict'
import { mkdtempSync, rmSync } from 'node:fs'
import { connect } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { PeerlineError } from '../../../core/errors.ts'
import { controlSocketPath } from '../../../src/daemon/api/control-socket.ts'
import { tokenGuard } from '../../../src/daemon/api/guards.ts'
import { routes } from '../../../src/daemon/api/routes.ts'
import { ControlServer } from '../../../src/daemon/api/server.ts'
import { checkDeclaration as prepare } from '../../../src/daemon/config/check-declaration.ts'
import { nameOf } from '../../../src/daemon/model/declarations.ts'
import { readLocalAddress } from '../../../src/daemon/model/local-address.ts'
import { Failure } from '../../../src/daemon/model/schemas.ts'
import { Journal } from '../../../src/daemon/runtime/watch/journal.ts'
import { RequestStats } from '../../../src/daemon/runtime/watch/request-stats.ts'
import { Roster } from '../../../transports/dial/roster.ts'
import { parseTarget } from '../../../transports/dial/target.ts'
import { refusal } from '../engine.ts'
import { mutateBytes, mutateJson, mutateText, mutateTree } from '../mutate.ts'

const home = mkdtempSync(join(tmpdir(), 'peerline-fuzz-'))
export const removeScratch = () => rmSync(home, { recursive: true, force: true })

const TOKEN = 'a-token-of-enough-length'
const PEER = '12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA'
const target = `/ip4/127.0.0.1/tcp/9/p2p/${PEER}`
const limits = { framing: 'varint', timeoutMs: 1000, maxResponseBytes: 1000 }

/** A method, a path, and either a JSON body or a query. */
const SAMPLES = [
  ['POST', '/v1/connect', { body: { target, keep: true, timeoutMs: 1000 } }],
  ['POST', '/v1/disconnect', { body: { target: PEER } }],
  ['POST', '/v1/identify', { body: { target: 'wss://node.test/a' } }],
  ['POST', '/v1/ping', { body: { target: [target, '[::1]:9'] } }],
  ['POST', '/v1/perf', { body: { target, uploadBytes: 1, downloadBytes: 1 } }],
  ['POST', '/v1/request', { query: { target, protocol: '/a/1', metadata: ['a=b', '{"c":"d"}'], ...limits } }],
  ['GET', '/v1/traffic', { query: { target } }],
  [
    'POST',
    '/v1/handlers',
    { body: { protocol: '/a/1', http: 'http://a.test/', contentType: 'a/b', allow: [PEER], ...limits } },
  ],
  ['POST', '/v1/handlers', { body: { protocol: '/a/1', exec: ['cat', '-'], cwd: '.', public: true, concurrency: 2 } }],
  ['POST', '/v1/tunnels', { body: { kind: 'expose', protocol: '/x/a', to: 'unix:/a.sock', public: true } }],
  ['POST', '/v1/tunnels', { body: { kind: 'forward', protocol: '/x/a', listen: '9', target, maxConnections: 2 } }],
  ['POST', '/v1/certificate/renew', { body: { name: 'node.test', onlyMissing: true } }],
  ['DELETE', '/v1/tunnels', { query: { name: '/x/a' } }],
]

function standIn(onAdded) {
  const dial = async (to) => {
    parseTarget(to)
    throw new PeerlineError('dial-failed', 'nothing is dialed')
  }
  const none = () => []
  const host = {
    ...{ id: PEER, addresses: [], kept: { list: none }, connect: dial, request: dial, disconnect() {} },
    members: { get() {} },
    isConnected: (to) => !parseTarget(to),
    reachability: () => ({ bootstrap: [], relays: [], dht: 'off' }),
    libp2p: {
      getPeers: none,
      getConnections: none,
      getProtocols: none,
      services: { members: { roster: new Roster() } },
    },
  }
  const add = async (declaration) => {
    const name = nameOf(declaration)
    await prepare(declaration, home)
    onAdded(declaration)
    return { name, source: 'api', declaration }
  }
  const declared = { add, list: none, remove() {} }
  const state = { state: 'ready', startedAt: new Date().toISOString(), history: { samples: none } }
  return { host, declared, options: { home }, journal: new Journal(), requests: new RequestStats(), ...state }
}

function requestBytes(random, [method, path, { body, query }], authorization) {
  const field = ([name, value]) =>
    [value].flat().map((one) => [name, typeof one === 'string' ? one : JSON.stringify(one)])
  const encoded = query && `${new URLSearchParams(Object.entries(mutateTree(random, query) ?? {}).flatMap(field))}`
  const url = encoded === undefined ? path : `${path}?${random.chance(0.1) ? mutateText(random, encoded) : encoded}`
  const content = body && random.chance(0.8) ? mutateJson(random, body) : Buffer.from(JSON.stringify(body ?? 'bytes'))
  const headers = `host: localhost\r\nconnection: close\r\nauthorization: ${authorization}\r\ncontent-length: ${content.length}`
  return Buffer.concat([Buffer.from(`${method} ${url} HTTP/1.1\r\n${headers}\r\n\r\n`), content])
}

/** Bytes that may be no whole request are followed by a FIN, or the server would wait for the rest. */
async function exchange(bytes, isWhole) {
  const socket = connect(controlSocketPath(home)).on('error', () => {})
  const chunks = []
  socket.on('data', (chunk) => chunks.push(chunk))[isWhole ? 'write' : 'end'](bytes)
  await new Promise((resolve) => socket.once('close', resolve))
  const [head, ...rest] = `${Buffer.concat(chunks)}`.split('\r\n\r\n')
  const json = /^content-type: application\/json/im.test(head) ? /^[[{].*/m.exec(rest.join('\n'))?.[0] : undefined
  return { status: Number(head.split(' ')[1]), json: json && JSON.parse(json) }
}

const controlApi = {
  name: 'control-api',
  quickCases: 400,
  reaches: [
    /^200 serve/,
    /^200 expose/,
    /^200 forward/,
    /^dial-failed/,
    /not JSON/,
    /Unrecognized|Invalid input/,
    /Bearer/,
    /only on the Unix/,
  ],
  async run(random) {
    const sample = random.pick(SAMPLES)
    const role = random.pick(['owner', 'admin'])
    const authorization = random.chance(0.05) ? mutateText(random, `Bearer ${TOKEN}`) : `Bearer ${TOKEN}`
    const isDamaged = random.chance(0.1)
    const whole = requestBytes(random, sample, authorization)
    const isWhole = !isDamaged && !/[\r\n]/.test(authorization) && !/^[^\r\n]*(?<!HTTP\/1.1\r?)[\r\n]/.test(whole)
    const added = []
    const server = new ControlServer(
      standIn((each) => added.push(each)),
      role,
      role === 'admin' ? tokenGuard(TOKEN) : undefined,
    )
    await server.listenInHome(home)
    const { status, json } = await exchange(isDamaged ? mutateBytes(random, whole) : whole, isWhole).finally(() =>
      server.close(),
    )

    for (const { exec, to, listen } of role === 'admin' ? added : []) {
      assert(authorization.includes(TOKEN) || isDamaged, 'a wrong token was let in')
      assert(
        !exec && !`${readLocalAddress(to ?? listen ?? '9')}`.includes('/unix/'),
        "the token gave the owner's rights",
      )
    }
    assert(status !== 500, `the daemon slipped: ${json?.error?.message}`)
    // Node itself answers what is no HTTP.
    if (!isWhole || (json === undefined && [400, 431].includes(status))) return 'bad-http: no request'
    if (status !== 200) {
      const { code, message } = Failure.parse(json).error
      return refusal(new PeerlineError(code, message))
    }
    routes.find(({ method, path }) => method === sample[0] && path === sample[1]).output.parse(json)
    return `200 ${added[0]?.kind}`
  },
}

export default [controlApi]
