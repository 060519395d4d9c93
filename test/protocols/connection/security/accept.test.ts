import { setImmediate as nextTurn } from 'node:timers/promises'
import { multiaddr } from '@multiformats/multiaddr'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { opening } from '../../../../protocols/connection/negotiation/multistream.ts'
import { awaitHandshake } from '../../../../protocols/connection/security/accept.ts'
import { HandshakeQueue } from '../../../../protocols/connection/security/handshake-queue.ts'
import { silentLogger } from '../../../../src/host/libp2p/silent-logger.ts'
import { SocketConnection } from '../../../../transports/sockets/socket-connection.ts'
import { MemoryStream } from '../../../fuzz/memory-stream.ts'
import { eventually, LOOPBACK, startHost, startServer } from '../../../support/hosts.ts'
import { openSocket, startProxy, startTcpServer } from '../../../support/sockets.ts'

const HOLD_MS = 60_000

/** Adds one answerable handshake in each turn, and gives the numbers of those that have been resumed. */
async function arriveInEachTurn(queue, count, resumed = []) {
  for (let index = 0; index < count; index++) {
    const arrival = queue.noteArrival()
    queue.add({ arrival, start() {}, pause: () => true, resume: () => resumed.push(arrival.number) })
    await nextTurn()
  }
  return resumed
}

const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1)

test('handshakes start in order, a batch in a turn, and a silent or closed connection takes no turn', async () => {
  const [queue, started, failed] = [new HandshakeQueue(HOLD_MS), [], []]
  const connections = Array.from({ length: 41 }, () => new MemoryStream())
  for (const [index, connection] of connections.entries()) {
    awaitHandshake(connection, ['/noise'], queue).then(
      () => started.push(index),
      () => failed.push(index),
    )
    connection.onData(opening('/noise'))
  }
  const order = [40, ...Array.from({ length: 39 }, (_, index) => index + 1)]
  for (const index of order) connections[index].onData(Buffer.from('hello'))
  connections[3].onTransportClosed()
  const counts = []
  for (let turn = 0; turn < 4; turn++) counts.push(await nextTurn().then(() => started.length))
  expect({ started, failed, counts }).toEqual({
    started: order.filter((index) => index !== 3),
    failed: [3],
    counts: [16, 32, 39, 39],
  })
  expect(connections[1].readBufferLength).toBe('hello'.length)
})

test('handshakes that come one in each turn are gathered, until the batch is full or they stop', async () => {
  const [queue, counts] = [new HandshakeQueue(HOLD_MS), []]
  let started = 0
  for (let turn = 0; turn < 20; turn++) {
    if (turn < 18) queue.add({ arrival: queue.noteArrival(), start: () => started++, pause: () => false })
    counts.push(await nextTurn().then(() => started))
  }
  expect(counts).toEqual([...Array(15).fill(0), 16, 16, 16, 18, 18])
})

test('answered handshakes are held while others arrive, and then go on in order, a batch in a turn', async () => {
  const resumed = await arriveInEachTurn(new HandshakeQueue(HOLD_MS), 40)
  const counts = [resumed.length]
  for (let turn = 0; turn < 3; turn++) counts.push(await nextTurn().then(() => resumed.length))
  expect({ counts, resumed }).toEqual({ counts: [0, 16, 32, 40], resumed: upTo(40) })
})

test('endless arrivals hold no handshake until the listener would drop it', async () => {
  expect(await arriveInEachTurn(new HandshakeQueue(HOLD_MS), 4000)).toEqual(upTo(4000 - 3585))
})

test('endless arrivals hold no handshake beyond its time', async () => {
  const queue = new HandshakeQueue(HOLD_MS)
  const resumed = await arriveInEachTurn(queue, 32)
  const now = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + HOLD_MS)
  onTestFinished(() => now.mockRestore())
  expect(await arriveInEachTurn(queue, 40, resumed)).toEqual(upTo(32))
})

/** A listener whose connections go through `awaitHandshake` while the queue is kept busy. `answer` stands for the encrypter. */
async function startBusyListener(answer) {
  const queue = new HandshakeQueue(HOLD_MS)
  const state = { isBusy: true, sockets: [] }
  const arrive = () => {
    queue.noteArrival()
    if (state.isBusy) setImmediate(arrive)
  }
  onTestFinished(() => void Object.assign(state, { isBusy: false }))
  const { address } = await startTcpServer((socket) => {
    const connection = new SocketConnection(socket, { log: silentLogger.forComponent(''), direction: 'inbound' })
    awaitHandshake(connection, ['/noise'], queue).then(async () => {
      answer(connection)
      await nextTurn()
      state.sockets.push({ wasPaused: socket.isPaused(), socket })
    })
    arrive()
  })
  return Object.assign(state, { address })
}

test.each([
  ['an answered handshake is not read', (connection) => connection.send(Buffer.from('answer')), true],
  ['a handshake that has had no answer is still read', () => {}, false],
])('while others arrive, %s', async (_name, answer, wasPaused) => {
  const listener = await startBusyListener(answer)
  const dialer = await openSocket(multiaddr(listener.address))
  dialer.write(Buffer.concat([opening('/noise'), Buffer.from('hello')]))
  await eventually(() => expect(listener.sockets).toMatchObject([{ wasPaused }]))
  listener.isBusy = false
  await eventually(() => expect(listener.sockets[0].socket.isPaused()).toBe(false))
})

test.each([
  ['/noise', '\x00\x20'],
  ['/tls/1.0.0', '\x16\x03\x01'],
])('a %s handshake that stalls is dropped at handshakeTimeoutMs', async (protocol, start) => {
  const server = await startServer({ handshakeTimeoutMs: 200 })
  const socket = (await openSocket(server.addresses[0])).resume()
  socket.write(Buffer.concat([opening(protocol), Buffer.from(start)]))
  await eventually(() => expect(socket.destroyed).toBe(true))
})

describe.each([
  ['TCP', LOOPBACK, {}],
  ['WebSocket', `${LOOPBACK}/ws`, {}],
  ['a private network', LOOPBACK, { preSharedKey: new Uint8Array(32) }],
])('over %s', (_name, listen, options) => {
  test.each(['tls', 'noise'])(
    'a dialer that goes silent at any point of %s leaves no upgrade pending',
    async (name) => {
      const server = await startServer({ listen: [listen], handshakeTimeoutMs: 500, ...options })
      const upgrades = vi.spyOn(server.libp2p.components.upgrader, 'upgradeInbound')
      const dialers = [1, 2, 3, 4].map(async (passedCount) => {
        let count = 0
        const withhold = (way) => (way === 'up' && ++count > passedCount ? new Promise(() => {}) : undefined)
        const [client, { address }] = await Promise.all([
          startHost({ security: [name], dialTimeoutMs: 1000, ...options }),
          startProxy(server.addresses[0], withhold),
        ])
        await client.connect(address).catch(() => {})
      })
      await Promise.all(dialers)
      const outcomes = await Promise.allSettled(upgrades.mock.results.map(({ value }) => value))
      expect(outcomes.map(({ status }) => status)).toContain('rejected')
      expect(server.libp2p.components.connectionManager.incomingPendingConnections).toBe(0)
    },
  )
})
