// How requests reach the CA: kept connections and nonces, a busy CA, and a proxy.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { createServer as createTlsServer } from 'node:https'
import { connect } from 'node:net'
import { expect, onTestFinished, test } from 'vitest'
import { toSettings } from '../../autotls/client/options.ts'
import { createHttp } from '../../autotls/http.ts'
import { scriptedWorld } from './support/nodes.ts'
import { createPki } from './support/pki.ts'

const GET = { method: 'GET', signal: new AbortController().signal }
const busy = (seconds) => ({ status: 503, headers: { 'retry-after': String(seconds) } })

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  return server.address().port
}

test('an order takes one connection and one fresh nonce, and waits out a busy CA at any step', async () => {
  const { ca, start } = await scriptedWorld()
  for (const route of ['directory', 'nonce', 'new-account', 'new-order', 'dns-01', 'certificate'])
    ca.fault(route, busy(0))
  ca.fault('finalize', busy(1))
  const { service, failures } = await start()
  await service.ready()
  expect(failures).toEqual([])
  const [refused, accepted] = ca.seen('finalize')
  expect(accepted.at - refused.at).toBeGreaterThanOrEqual(990)
  expect(ca.seen('nonce')).toHaveLength(2)
  expect(new Set(ca.requests.map(({ clientPort }) => clientPort)).size).toBe(1)
})

test.each([
  ['stays busy', Array(9).fill(busy(0)), 4],
  ['asks for a long wait', [busy(600)], 1],
])('an attempt ends when the CA %s', async (_title, replies, requests) => {
  const { ca, start } = await scriptedWorld()
  ca.fault('new-order', ...replies)
  expect((await (await start()).firstFailure()).data).toMatchObject({ step: 'order', status: 503 })
  expect(ca.seen('new-order')).toHaveLength(requests)
})

test('a kept connection that the server drops is replaced', async () => {
  let requests = 0
  const port = await listening(
    createServer((request, response) => (++requests === 2 ? request.socket.destroy() : response.end('up'))),
  )
  const http = createHttp(toSettings({}))
  for (const _ of [1, 2]) expect((await http(`http://127.0.0.1:${port}`, GET)).text).toBe('up')
  expect(requests).toBe(3)
})

test('an answer is refused if its Retry-After could be lost among its headers', async () => {
  const headers = { a: Array(1100).fill('b'), 'retry-after': '60' }
  const port = await listening(createServer((_, response) => response.writeHead(429, headers).end()))
  await expect(createHttp(toSettings({}))(`http://127.0.0.1:${port}`, GET)).rejects.toThrow(/headers|overflow/i)
})

test("a proxy carries requests to the CA's name, whose certificate is still checked, and none to loopback", async () => {
  const pki = await createPki()
  const caPort = await listening(createTlsServer(await pki.pairFor('ca.test'), (_, response) => response.end('ca')))
  const tunnels = []
  const proxy = createServer((_, response) => response.end('direct')).on('connect', ({ url }, socket) => {
    tunnels.push(url)
    const upstream = connect(caPort, '127.0.0.1').on('error', () => {})
    socket.on('error', () => {}).write('HTTP/1.1 200 OK\r\n\r\n')
    socket.pipe(upstream).pipe(socket)
  })
  const url = `http://127.0.0.1:${await listening(proxy)}`
  const http = createHttp(toSettings({ proxy: url, trustedRoots: pki.root }))
  onTestFinished(http.closeIdle)
  for (const _ of [1, 2]) expect((await http('https://ca.test/directory', GET)).text).toBe('ca')
  await expect(http('https://other.test/', GET)).rejects.toThrow(/altnames/)
  expect((await http(url, GET)).text).toBe('direct')
  expect(tunnels).toEqual(['ca.test:443', 'other.test:443'])
})
