import { once } from 'node:events'
import { createServer } from 'node:http'
import { memory } from '@libp2p/memory'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, onTestFinished, test } from 'vitest'
import { parseTarget } from '../../transports/dial/target.ts'
import { echo, failureOf, LOOPBACK, portOf, startHost, startServer } from '../support/hosts.ts'

const ID = '12D3KooWDpJ7As7BWAwRMfu1VU2WCqNjvq387JEYKDBj4kx6nXTN'
const [A, B] = ['/ip4/127.0.0.1/tcp/1', '/ip6/::1/tcp/2']

test.each([
  [` ${ID}\n`, ID, []],
  [`\t${A}/p2p/${ID} \r\n`, ID, [A]],
  [`127.0.0.1:1/p2p/${ID}`, ID, [A]],
  ['wss://node.test/a,b', undefined, ['/dns/node.test/tcp/443/tls/ws/http-path/a%2Cb']],
  [`${A}, ${B}/p2p/${ID}`, ID, [A, B]],
  [`${A}/p2p/${ID}\r\n\r\n${B}/p2p/${ID}\n`, ID, [A, B]],
  ['127.0.0.1:1,[::1]:2,', undefined, [A, B]],
  [[' 127.0.0.1:1', `${B}\n${ID}`], ID, [A, B]],
  ['/unix/tmp/memory/a,b', undefined, ['/unix/%2Ftmp%2Fmemory%2Fa%2Cb']],
])('the target %j is read', (target, id, addresses) => {
  const parsed = parseTarget(target)
  expect([parsed.peer?.toString(), parsed.addresses.map(String)]).toEqual([id, addresses])
})

test('host:port, a URL and a list with addresses that cannot be dialed all reach the peer', async () => {
  const server = await startServer({ listen: [LOOPBACK, `${LOOPBACK}/ws`] })
  const port = portOf(server.addresses[0])
  const hash = 'certhash/uEiAkH5a4DPGKUuOBjYw0CgwjvcJCJMD2K_1aluKR_tpevQ'
  const asKuboLists = [`udp/${port}/webrtc-direct/${hash}`, `udp/${port}/quic-v1/webtransport/${hash}`, `tcp/${port}`]
  const list = asKuboLists.map((rest) => `/ip4/127.0.0.1/${rest}/p2p/${server.id}\n`).join('')
  for (const target of [`localhost:${port}`, ` ws://127.0.0.1:${port}/p2p/${server.id} `, list]) {
    expect((await (await startHost()).connect(target)).remotePeer.equals(server.id)).toBe(true)
  }
})

test('an address that was dialed with its peer id is not dialed again without it', async () => {
  const [server, client] = [await startServer(), await startHost()]
  const connection = await client.connect(server.addresses)
  expect(await client.connect(`127.0.0.1:${portOf(server.addresses[0])}`)).toBe(connection)
  expect(client.libp2p.getConnections()).toHaveLength(1)
})

// Seven characters and their length are as long as go-multiaddr's number.
test.each(['/memory/1', '/memory/address'])("a host's own %s is a target, as an object or as text", async (listen) => {
  const server = await startServer({ listen: [listen], transports: [memory()] })
  const [address] = server.addresses
  for (const target of [address, String(address), server.id]) {
    const client = await startHost({ transports: [memory()], deny: ['192.0.2.0/24'] })
    if (target === server.id) client.addAddresses(address)
    expect(await client.request(target, echo, Uint8Array.of(1))).toEqual(Uint8Array.of(1))
    expect(client.addressesOf(server.id).map(String)).toEqual(target === server.id ? [String(address)] : [])
  }
  expect((await failureOf((await startHost()).connect(address))).message).toContain(
    `${listen}: no host in this process`,
  )
})

test('an HTTP path is requested the same from an object as from text', async () => {
  const paths = []
  const server = createServer((request, response) => response.end(void paths.push(request.url)))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  const text = `/ip4/127.0.0.1/tcp/${server.address().port}/ws/http-path/a%2Fb`
  const client = await startHost()
  for (const target of [text, multiaddr(text)]) await failureOf(client.connect(target))
  expect(paths).toEqual(['/a/b', '/a/b'])
})
