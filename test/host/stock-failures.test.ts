/** Cases that stock js-libp2p 3.5.2 fails on its defaults. Every Peerline host here runs on its own. */
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { bytes, defineProtocol } from '../../src/index.ts'
import { echo, eventually, failureOf, startHost, startServer, startStock } from '../support/hosts.ts'
import { openSocket, startProxy, startTcpServer } from '../support/sockets.ts'

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))
const numbered = (index) => Uint8Array.of(index >> 8, index & 255)

test.each([true, false])(
  '500 requests at once to a stock node that takes 32 streams (pipeline: %s)',
  async (pipeline) => {
    const node = await startStock()
    await node.handle(echo.id, async (stream) => {
      for await (const chunk of stream) stream.send(chunk)
      await sleep(2)
      await stream.close()
    })
    const client = await startHost({ pipeline })
    const request = (index) => client.request(node.getMultiaddrs(), echo, numbered(index), { timeoutMs: 50_000 })
    expect(await Promise.all(times(500, request))).toEqual(times(500, numbered))
  },
)

test('50 peers behind one IP connect at once', async () => {
  const server = await startServer()
  const clients = await Promise.all(times(50, () => startHost()))
  const replies = await Promise.all(
    clients.map((client, index) => client.request(server.addresses, echo, numbered(index))),
  )
  expect(replies).toEqual(times(50, numbered))
})

test.each([
  [40, ''],
  [40, '\x13/multistream/1.0.0\n'],
  [4200, ''],
])('%i idle sockets that said %j do not lock an honest peer out', async (count, greeting) => {
  const server = await startServer()
  const sockets = []
  for (let index = 0; index < count; index++) sockets.push((await openSocket(server.addresses[0])).resume())
  for (const socket of sockets) socket.write(greeting)
  expect(await (await startHost()).request(server.addresses, echo, numbered(1))).toEqual(numbered(1))
  await eventually(() => expect(sockets.filter(({ destroyed }) => !destroyed).length).toBeLessThanOrEqual(4096))
})

test('three addresses accept and stay silent, and the fourth answers while they are still open', async () => {
  const server = await startServer()
  const silent = await Promise.all(times(3, () => startTcpServer()))
  const states = () =>
    silent.map(({ sockets }) => sockets.map(({ destroyed }) => (destroyed ? 'closed' : 'open')).join())
  let statesAtFourth: string[] | undefined
  const live = await startProxy(server.addresses[0], () => {
    statesAtFourth ??= states()
  })
  const target = [...silent.map(({ address }) => address), live.address]
  expect(await (await startHost()).request(target, echo, numbered(1))).toEqual(numbered(1))
  expect(statesAtFourth).toEqual(['open', 'open', 'open'])
  await eventually(() => expect(states()).toEqual(['closed', 'closed', 'closed']))
})

test('a server that dies halfway through an EOF-framed reply is an error', async () => {
  const node = await startStock()
  const half = defineProtocol({ id: '/half/1', codec: bytes() })
  await node.handle(half.id, (stream) => void stream.send(new Uint8Array(100_000)))
  let passedBytes = 0
  const proxy = await startProxy(node.getMultiaddrs()[0], (direction, { length }) => {
    if (direction === 'down') passedBytes += length
    if (passedBytes > 100_000) setImmediate(proxy.cut)
  })
  const error = await failureOf((await startHost()).request(proxy.address, half, new Uint8Array()))
  expect(error).toMatchObject({ code: 'connection-closed', mayHaveRun: true })
})

test('two peers dial each other at once', async () => {
  for (let round = 0; round < 10; round++) {
    const [one, other] = [await startServer(), await startServer()]
    const calls = times(20, (index) =>
      (index % 2 ? one : other).request((index % 2 ? other : one).addresses, echo, numbered(index)),
    )
    expect(await Promise.all(calls)).toEqual(times(20, numbered))
    expect(await one.request(other.id, echo, numbered(0))).toEqual(numbered(0))
  }
})
