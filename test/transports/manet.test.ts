import { once } from 'node:events'
import { connect } from 'node:net'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { setImmediate } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { formatMultiaddr, toSocketAddress } from '../../src/address.ts'
import {
  dial,
  expandUnspecified,
  interfaceAddresses,
  ip4Loopback,
  ip4Unspecified,
  listen,
  listenUdp,
  socketAddresses,
} from '../../transports/manet/index.ts'
import { utf8 } from '../support/format-samples.ts'
import { scratchFolder } from '../support/process.ts'
import { cutShort } from '../support/sockets.ts'

const TCP = '/ip4/127.0.0.1/tcp/0'

async function closedAfterTest(opening) {
  const opened = await opening
  onTestFinished(opened.close)
  return opened
}
const greeter = (address) => closedAfterTest(listen(address, (socket) => socket.end('hello')))

test.each([0, 1])('a reset behind unread data is an error, and no end, at either side (%i)', async (side) => {
  const sockets = []
  const { address } = await closedAfterTest(listen(TCP, (socket) => void sockets.push(socket)))
  sockets.unshift(await dial(address))
  while (sockets.length < 2) await setImmediate()
  cutShort(sockets[side], 'half')
  await expect(text(sockets[1 - side])).rejects.toMatchObject({ code: 'ECONNRESET' })
})

test("a TCP listener is reached by dial and by Node's own connect", async () => {
  const { address } = await closedAfterTest(listen(TCP, (socket) => socket.end(`${socketAddresses(socket).remote}`)))
  const socket = await dial(address.encapsulate('/ws'))
  const { local, remote } = socketAddresses(socket)
  expect([await text(socket), `${remote}`]).toEqual([`${local}`, `${address}`])
  expect(await text(connect(toSocketAddress(address)))).toMatch(/^\/ip4\/127.0.0.1\/tcp\/\d+$/)
})

test('a Unix socket can be bound again after it is closed', async () => {
  const address = `/unix${join(scratchFolder(), 'a.sock')}`
  await (await greeter(address)).close()
  expect(formatMultiaddr((await greeter(address)).address)).toBe(address)
  expect(await text(await dial(address))).toBe('hello')
  await expect(greeter(`${address}${'x'.repeat(100)}`)).rejects.toThrow(/has a path over/)
})

test("a name's addresses are tried in turn", async () => {
  const { port } = toSocketAddress((await greeter(TCP)).address)
  const resolver = { resolve4: async () => ['127.0.0.2', '127.0.0.1'] }
  expect(await text(await dial(`/dns4/a.test/tcp/${port}`, { resolver }))).toBe('hello')
})

test('close ends the connections, and a reset ends no process', async () => {
  const accepted = Promise.withResolvers()
  const listener = await listen(TCP, accepted.resolve)
  const first = await dial(listener.address)
  const served = await accepted.promise
  first.resetAndDestroy()
  await new Promise((resolve) => served.resume().on('close', resolve))
  const second = await dial(listener.address)
  await Promise.all([listener.close(), new Promise((resolve) => second.resume().on('close', resolve))])
  await expect(dial(listener.address)).rejects.toMatchObject({
    code: 'dial-failed',
    cause: { errors: [{ code: 'ECONNREFUSED' }] },
  })
})

test('failures have codes', async () => {
  const { address } = await greeter(TCP)
  await expect(greeter(address)).rejects.toMatchObject({ code: 'listen-failed' })
  await expect(dial(address, { signal: AbortSignal.abort() })).rejects.toMatchObject({ code: 'aborted' })
  await expect(dial('/ip4/127.0.0.1/sctp/1')).rejects.toMatchObject({ code: 'invalid-address' })
  await expect(listenUdp(TCP)).rejects.toMatchObject({ code: 'invalid-address' })
})

test('UDP sockets answer the multiaddr that a datagram came from', async () => {
  const server = await closedAfterTest(
    listenUdp('/ip4/127.0.0.1/udp/0', (_, from) => server.send(utf8(`${from}`), from)),
  )
  const client = await closedAfterTest(listenUdp('/ip4/127.0.0.1/udp/0'))
  const [[reply]] = await Promise.all([once(client.socket, 'message'), client.send(utf8('hi'), server.address)])
  expect(`${reply}`).toBe(`${client.address}`)
  await expect(listenUdp(server.address)).rejects.toMatchObject({ code: 'listen-failed' })
  await client.close()
  await expect(client.send(utf8('hi'), server.address)).rejects.toMatchObject({ code: 'dial-failed' })
})

test('an unspecified address expands to the interfaces of its family', () => {
  expect(interfaceAddresses().map(String)).toContain(`${ip4Loopback}`)
  expect(expandUnspecified(ip4Unspecified.encapsulate('/tcp/1')).map(String)).toContain('/ip4/127.0.0.1/tcp/1')
  expect(expandUnspecified('/ip6/::/tcp/1', ['/ip4/127.0.0.1', '/ip6/::1']).map(String)).toEqual(['/ip6/::1/tcp/1'])
  expect(expandUnspecified(TCP).map(String)).toEqual([TCP])
})

test.each([
  ['events', (socket) => once(socket.resume(), 'end')],
  ['iteration', (socket) => text(socket)],
])('a listener answers after the client has finished, having read by %s', async (_how, readAll) => {
  const answerLate = async (socket) => {
    await readAll(socket)
    await setImmediate()
    socket.end('late')
  }
  const socket = await dial((await closedAfterTest(listen(TCP, answerLate))).address)
  expect(await text(socket.end('request'))).toBe('late')
})

test('a socket that its handler never ends is ended after halfOpenTimeoutMs', async () => {
  const echo = (socket) => socket.on('data', (bytes) => socket.write(bytes))
  const socket = await dial((await closedAfterTest(listen(TCP, echo, { halfOpenTimeoutMs: 20 }))).address)
  expect(await text(socket.end('hi'))).toBe('hi')
})

test('a dial comes from its localAddress', async () => {
  const { address } = await closedAfterTest(listen(TCP, (socket) => socket.end(`${socketAddresses(socket).remote}`)))
  for (const localAddress of ['/ip4/127.0.0.3', '/ip4/127.0.0.3/tcp/0']) {
    expect(await text(await dial(address, { localAddress }))).toMatch(/^\/ip4\/127.0.0.3\/tcp\//)
  }
  await expect(dial(address, { localAddress: address })).rejects.toMatchObject({ code: 'dial-failed' })
  for (const localAddress of ['/ip4/127.0.0.1/udp/0', '/dns/localhost']) {
    await expect(dial(address, { localAddress })).rejects.toMatchObject({ code: 'invalid-address' })
  }
})

test('a dial over UDP keeps datagrams apart, and learns that the port has closed', async () => {
  const server = await closedAfterTest(
    listenUdp('/ip4/127.0.0.1/udp/0', (bytes, from) => server.send(utf8(`${bytes} ${from}`), from)),
  )
  const connection = await dial(server.address, { localAddress: '/ip4/127.0.0.3' })
  const { local, remote } = socketAddresses(connection)
  expect([`${local}`, `${remote}`]).toEqual([`/ip4/127.0.0.3/udp/${connection.localPort}`, `${server.address}`])
  const replies = connection[Symbol.asyncIterator]()
  for (const word of ['one', 'two']) connection.write(word)
  for (const word of ['one', 'two']) expect(`${(await replies.next()).value}`).toBe(`${word} ${local}`)
  await server.close()
  connection.write('three')
  await expect(replies.next()).rejects.toMatchObject({ code: 'connection-closed' })
})
