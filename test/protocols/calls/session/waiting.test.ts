/** Which troubles a session waits out, and which end it. */
import { setTimeout as sleep } from 'node:timers/promises'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, test } from 'vitest'
import { defineStreamingProtocol, json } from '../../../../src/index.ts'
import { eventually, failureOf, nextEvent, startHost, startServer } from '../../../support/hosts.ts'
import { HIDDEN, startLink } from '../../../support/link.ts'
import { startTcpServer } from '../../../support/sockets.ts'
import { shapes } from './traffic.ts'

const BODY = Uint8Array.of(7)

/** Two hosts and their only link. The server holds each call of `shapes.one` until `release`. */
async function startPair(serverOptions = {}, clientOptions = {}, limits = {}) {
  const [server, client] = [await startServer({ ...HIDDEN, ...serverOptions }), await startHost(clientOptions)]
  const [listening] = server.libp2p.components.transportManager.getAddrs()
  const link = await startLink(listening.encapsulate(`/p2p/${server.id}`))
  const [started, gate] = [Promise.withResolvers(), Promise.withResolvers()]
  const handler = (request) => {
    started.resolve()
    return gate.promise.then(() => request)
  }
  await server.handle(shapes.one, handler, limits)
  const ask = (address = link.address) => client.request(address, shapes.one, BODY)
  return { server, client, link, ask, started: started.promise, release: gate.resolve }
}

async function cutOff({ client, link }) {
  const waiting = nextEvent(client, 'session:wait')
  link.isDown = true
  link.freeze()
  client.libp2p.getConnections()[0].abort(new Error('the interface is gone'))
  await waiting
}

test.each([
  ['with no connection', cutOff],
  ['with a second connection', ({ client, link }) => client.libp2p.dial(multiaddr(link.address), { force: true })],
])("libp2p's hangUp ends a session %s", async (_name, prepare) => {
  const pair = await startPair({ closeTimeoutMs: 0 })
  const failure = failureOf(pair.ask())
  await pair.started
  await prepare(pair)
  await pair.client.libp2p.hangUp(pair.server.id)
  pair.link.isDown = false
  pair.release()
  expect(await failure).toMatchObject({ code: 'connection-closed', mayHaveRun: true })
})

test("calls that wait for the peer's rate limit outlive a reset", async () => {
  const { link, ask, release } = await startPair({}, {}, { perSecond: 1, burst: 1 })
  release()
  const [first, second] = [ask(), ask()]
  await first
  link.reset()
  expect(await second).toEqual(BODY)
})

test('a name server that refuses is not taken for a peer that does', async () => {
  let isRefusing = false
  const resolve4 = async () => {
    if (isRefusing) throw new Error('queryA ECONNREFUSED peer.test')
    return ['127.0.0.1']
  }
  const resolver = { resolve4, resolve6: async () => [], resolveTxt: async () => [] }
  const { link, ask, started, release } = await startPair({}, { resolver })
  const reply = ask(link.address.replace('/ip4/127.0.0.1', '/dns4/peer.test'))
  await started
  await sleep(50)
  isRefusing = true
  link.reset()
  release()
  setTimeout(() => {
    isRefusing = false
  }, 1000)
  expect(await reply).toEqual(BODY)
})

test("a caller's long list of addresses makes for no flood of dials", async () => {
  let dialCount = 0
  const turnAway = (socket) => {
    dialCount++
    socket.destroy()
  }
  const bystanders = await Promise.all(Array.from({ length: 12 }, () => startTcpServer(turnAway)))
  const announce = bystanders.map(({ address }) => address)
  const { server, client, link, ask, started } = await startPair({ closeTimeoutMs: 0 }, { announce })
  void failureOf(ask())
  await started
  await eventually(async () => expect((await server.libp2p.peerStore.get(client.id)).addresses).toHaveLength(12))
  link.isDown = true
  link.reset()
  await eventually(() => expect(dialCount).toBeGreaterThanOrEqual(12))
  await sleep(1000)
  // A dial that is cut is made once more, with a negotiation in full.
  expect(dialCount).toBeLessThanOrEqual(2 * 12)
})

/** Each takes seconds of waiting, so they share them. */
test('on a silent link', async () => {
  async function closeEndsTheWait() {
    const { client, link, ask, started } = await startPair({ closeTimeoutMs: 0 }, { closeTimeoutMs: 2000 })
    const failure = failureOf(ask())
    await started
    link.isDown = true
    link.freeze()
    await nextEvent(client, 'session:wait')
    const closed = client.close()
    expect((await failure).message).not.toContain('closeTimeoutMs')
    await closed
  }

  async function theEndThatStillHearsDials() {
    const { server, client, link } = await startPair({ closeTimeoutMs: 0 })
    const ticks = defineStreamingProtocol({ id: '/test/ticks/1', codec: json() })
    let hasMoved = false
    await server.handle(ticks, async function* () {
      while (!hasMoved) yield await sleep(500, 0)
    })
    client.on('session:move', () => {
      hasMoved = true
    })
    let count = 0
    for await (const _tick of client.stream(link.address, ticks, null)) {
      link.freeze(count++ === 0 ? ['up'] : [])
      expect(count).toBeLessThan(24)
    }
  }

  async function anIdleSessionOutlastsItsKeepAlive() {
    const { server, link, ask, release } = await startPair({ keepAliveMs: 500 })
    release()
    await ask()
    await sleep(600)
    link.isDown = true
    link.freeze()
    const reply = ask()
    await nextEvent(server, 'connection:close')
    await sleep(4750)
    link.isDown = false
    expect(await reply).toEqual(BODY)
  }

  const outcomes = await Promise.allSettled(
    [closeEndsTheWait, theEndThatStillHearsDials, anIdleSessionOutlastsItsKeepAlive].map((check) => check()),
  )
  expect(outcomes.map(({ reason }) => reason)).toEqual([undefined, undefined, undefined])
})
