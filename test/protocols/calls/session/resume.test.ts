import { setTimeout as sleep } from 'node:timers/promises'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { multiaddr } from '@multiformats/multiaddr'
import { describe, expect, test, vi } from 'vitest'
import { bytes, defineProtocol, defineStreamingProtocol } from '../../../../src/index.ts'
import { startRelayed } from '../../../host/features/support.ts'
import { collect } from '../../../support/format-samples.ts'
import { echo, eventually, failureOf, LOOPBACK, nextEvent, startHost, startServer } from '../../../support/hosts.ts'
import { HIDDEN, listenAddressOf, startLink } from '../../../support/link.ts'
import { projectRoot, start } from '../../../support/process.ts'
import { allFailed, serveTraffic, shapes, WHOLE } from './traffic.ts'

const LOST = { code: 'connection-closed', mayHaveRun: true }
const quick = { closeTimeoutMs: 0 }

/** Four calls that are running through a link. */
async function startRunning(serverOptions = {}, clientOptions = {}) {
  const server = await startServer({ ...HIDDEN, ...quick, ...serverOptions })
  const client = await startHost({ ...quick, ...clientOptions })
  const [link, traffic] = [await startLink(listenAddressOf(server)), await serveTraffic(server)]
  const outcomes = traffic.start(client, link.address)
  await traffic.untilRunning()
  return { server, client, link, outcomes, ...traffic }
}

const untilAborted = (signals) =>
  eventually(() => expect(signals.map(({ aborted }) => aborted)).toEqual(allFailed(true)))

/** Takes the link away in a way that tells the caller at once, and lets no new connection through. */
async function goDown({ client, link }) {
  const waiting = nextEvent(client, 'session:wait')
  link.isDown = true
  link.freeze()
  client.libp2p.getConnections()[0].abort(new Error('the interface is gone'))
  await waiting
}

describe('all four shapes of call go on', () => {
  test.each(['reset', 'freeze'])('after a %s, and both ends report the move', async (fault) => {
    const { server, client, link, outcomes, release, signals } = await startRunning()
    const moves = Promise.all([nextEvent(client, 'session:move'), nextEvent(server, 'session:move')])
    const [first] = client.libp2p.getConnections()
    link[fault]()
    release()
    expect(await outcomes).toEqual(WHOLE)
    expect(signals).toHaveLength(4)
    expect((await moves).map(({ peer }) => String(peer))).toEqual([String(server.id), String(client.id)])
    expect(first.status).not.toBe('open')
  })

  test('over a connection that the serving end makes', async () => {
    const running = await startRunning({}, { listen: [LOOPBACK] })
    await eventually(async () =>
      expect((await running.server.libp2p.peerStore.get(running.client.id)).addresses).toHaveLength(1),
    )
    running.link.isDown = true
    running.link.reset()
    running.release()
    expect(await running.outcomes).toEqual(WHOLE)
    expect(running.client.libp2p.getConnections().map(({ direction }) => direction)).toEqual(['inbound'])
  })

  test('from circuit to circuit before the time is up, with no wait', async () => {
    const { server, client, address } = await startRelayed({ maxDurationMs: 3000 }, quick)
    const [traffic, waited] = [await serveTraffic(server), vi.fn()]
    client.on('session:wait', waited)
    const outcomes = traffic.start(client, address)
    expect(await nextEvent(client, 'session:move')).toMatchObject({ waitedMs: 0 })
    await nextEvent(client, 'connection:close')
    traffic.release()
    expect(await outcomes).toEqual(WHOLE)
    expect(waited).not.toHaveBeenCalled()
  })

  test("across a relay's restart", async () => {
    const privateKey = await generateKeyPair('Ed25519')
    const relay = await startHost({ listen: [LOOPBACK], relayServer: true, privateKey })
    const listen = [relay.addresses[0].decapsulateCode(421)]
    const server = await startHost({ relay: relay.addresses, ...quick })
    const traffic = await serveTraffic(server)
    const outcomes = traffic.start(await startHost(quick), server.addresses)
    await traffic.untilRunning()
    await relay.close()
    traffic.release()
    await startHost({ listen, relayServer: true, privateKey })
    expect(await outcomes).toEqual(WHOLE)
  })

  test('from a relay to a direct connection, as soon as there is one', async () => {
    const { relay, server, client, address } = await startRelayed({}, { listen: [LOOPBACK], ...HIDDEN, ...quick })
    const traffic = await serveTraffic(server)
    const outcomes = traffic.start(client, address ?? `${relay.addresses[0]}/p2p-circuit/p2p/${server.id}`)
    await traffic.untilRunning()
    const moved = nextEvent(client, 'session:move')
    await server.libp2p.dial(listenAddressOf(client), { force: true })
    expect(String((await moved).to)).not.toContain('p2p-circuit')
    await relay.close()
    traffic.release()
    expect(await outcomes).toEqual(WHOLE)
  })
})

test("a relay's byte limit fails only the call that passes it by itself", async () => {
  const { server, client, address } = await startRelayed({ maxBytes: 500_000 }, quick)
  const endless = defineStreamingProtocol({ id: '/test/endless/1', codec: bytes() })
  await server.handle(endless, () => Array(100).fill(new Uint8Array(50_000)))
  const traffic = await serveTraffic(server)
  const outcomes = traffic.start(client, address)
  const error = await failureOf(collect(client.stream(address, endless, new Uint8Array())))
  expect(error).toMatchObject({ code: 'relay-limit', data: { limit: 'bytes' } })
  for (let count = 0; count < 4; count++) {
    expect(await client.request(address, echo, new Uint8Array(300_000))).toHaveLength(300_000)
  }
  traffic.release()
  expect(await outcomes).toEqual(WHOLE)
})

describe('while a session waits', () => {
  test('a cancel and a deadline take effect, and a call that was given up never starts', async () => {
    const running = await startRunning()
    const { server, client, link } = running
    const [handler, controller] = [vi.fn(() => new Promise(() => {})), new AbortController()]
    const held = defineProtocol({ id: '/test/held/1', codec: bytes() })
    await server.handle(held, handler)
    const ask = (options) => failureOf(client.request(server.id, held, new Uint8Array(), options))
    const started = ask({ signal: controller.signal })
    await eventually(() => expect(handler).toHaveBeenCalled())
    link.freeze()
    const lost = ask({ timeoutMs: 100 })
    await sleep(10)
    await goDown(running)
    controller.abort()
    expect([(await started).code, (await lost).code]).toEqual(['aborted', 'timeout'])
    link.isDown = false
    running.release()
    expect(await running.outcomes).toEqual(WHOLE)
    expect(handler.mock.calls.map(([, { signal }]) => signal.aborted)).toEqual([true])
  })

  test("resumeMs bounds the wait, and a protocol's own replaces it", async () => {
    const running = await startRunning({}, { resumeMs: 200 })
    const { server, client, link } = running
    const patient = defineProtocol({ id: '/test/patient/1', codec: bytes(), resumeMs: 60_000 })
    const gate = Promise.withResolvers()
    const handler = vi.fn((request) => gate.promise.then(() => request))
    await server.handle(patient, handler)
    const reply = client.request(server.id, patient, Uint8Array.of(7))
    await eventually(() => expect(handler).toHaveBeenCalled())
    await goDown(running)
    expect(await running.outcomes).toMatchObject(
      allFailed({ ...LOST, message: expect.stringContaining('200 ms (resumeMs)') }),
    )
    link.isDown = false
    gate.resolve()
    expect(await reply).toEqual(Uint8Array.of(7))
    await untilAborted(running.signals)
  })

  test.each([
    ['disconnect', ({ client, server }) => client.disconnect(server.id)],
    ['a denial', ({ client, server }) => client.setAccess({ deny: [server.id] })],
    ['close', ({ client }) => client.close()],
  ])('%s ends it at once', async (_name, end) => {
    const running = await startRunning({}, { closeTimeoutMs: 600_000 })
    await goDown(running)
    await end(running)
    expect(await running.outcomes).toMatchObject(allFailed({ mayHaveRun: true }))
  })
})

test.each([
  ['disconnect', (host, peer) => host.disconnect(peer.id)],
  ["libp2p's hangUp", (host, peer) => host.libp2p.hangUp(peer.id)],
  ['a denial', (host, peer) => host.setAccess({ deny: [peer.id] })],
])('%s by either end ends a running session at both', async (_name, end) => {
  for (const isByServer of [true, false]) {
    const { server, client, outcomes, signals } = await startRunning()
    await (isByServer ? end(server, client) : end(client, server))
    expect(await outcomes).toMatchObject(allFailed(LOST))
    await untilAborted(signals)
  }
})

describe('a peer that has really gone', () => {
  /** A process that serves or calls `shapes.one`, and holds that call. */
  function startPeer(script) {
    const prelude = `import { createHost, defineProtocol, bytes } from './dist/src/index.js'
      const one = defineProtocol({ id: '${shapes.one.id}', codec: bytes(), timeoutMs: 50_000 })`
    return start(process.execPath, ['--input-type=module', '-e', `${prelude}\n${script}`], { cwd: projectRoot })
  }

  test("is noticed by its handlers, when its kernel has closed the killed process's socket", async () => {
    const server = await startServer()
    const { signals } = await serveTraffic(server)
    const peer = startPeer(`await (await createHost()).request('${server.addresses[0]}', one, new Uint8Array())`)
    await eventually(() => expect(signals).toHaveLength(1))
    await peer.stop()
    await eventually(() => expect(signals[0].reason?.code).toBe('connection-closed'))
  })

  test('fails its calls when it refuses the dial, and those that were not sent have not run', async () => {
    const peer = startPeer(`const host = await createHost({ listen: ['${LOOPBACK}'] })
      await host.handle(one, () => new Promise(() => console.log('running')), { maxInFlight: 1 })
      console.log(String(host.addresses[0]))`)
    const [client, address] = [await startHost(), await peer.nextLine()]
    const failures = [0, 1].map(() => failureOf(client.request(address, shapes.one, new Uint8Array())))
    await peer.nextLine()
    await peer.stop()
    expect(await Promise.all(failures)).toMatchObject([LOST, { ...LOST, mayHaveRun: false }])
  })

  test('is not mistaken for the process that has its id now, and nothing runs there again', async () => {
    const privateKey = await generateKeyPair('Ed25519')
    const running = await startRunning({ privateKey })
    const successor = await startServer({ privateKey })
    const { signals } = await serveTraffic(successor)
    await goDown(running)
    expect(await running.client.request(successor.addresses, echo, Uint8Array.of(1))).toEqual(Uint8Array.of(1))
    expect(await running.outcomes).toMatchObject(allFailed({ ...LOST, message: expect.stringContaining('restarted') }))
    expect(signals).toEqual([])
  })

  test('may have run a first call whose answer was lost, so its successor does not get it', async () => {
    const privateKey = await generateKeyPair('Ed25519')
    const [server, client] = [await startServer({ privateKey, ...quick }), await startHost()]
    const link = await startLink(server.addresses[0])
    await client.ping(link.address)
    link.freeze()
    const failure = failureOf(client.request(server.id, shapes.one, new Uint8Array()))
    await sleep(20)
    const successor = await startServer({ privateKey })
    const { signals } = await serveTraffic(successor)
    await goDown({ client, link })
    await client.connect(successor.addresses)
    expect([await failure, signals]).toMatchObject([LOST, []])
  })
})

test('a cut at any byte of a first connection or of a resumption changes no outcome', async () => {
  const server = await startServer(HIDDEN)
  const counted = defineProtocol({ id: '/test/counted/1', codec: bytes() })
  let runCount = 0
  await server.handle(counted, (request) => ++runCount && request)
  const [client, link] = [await startHost(), await startLink(listenAddressOf(server))]
  const body = new Uint8Array(600).fill(9)
  let callCount = 0
  for (const direction of ['up', 'down']) {
    for (let cutAt = 600; cutAt < 2400; cutAt += 97) {
      const first = link.count
      link.plan = (index) => (index < first + 2 ? { [direction]: cutAt } : {})
      // A cut in the very first handshake is a failed dial, which only a retry mends.
      expect(await client.request(link.address, counted, body, { retries: 2 }), `${direction} ${cutAt}`).toEqual(body)
      expect(runCount).toBe(++callCount)
      await client.disconnect(server.id)
    }
  }
  expect(link.faultCount).toBeGreaterThan(40)
})

test('of two sessions that meet on one connection, one ends when it is idle', async () => {
  const { server, client, link, outcomes, release } = await startRunning()
  const [first] = client.libp2p.getConnections()
  const second = await client.libp2p.dial(multiaddr(link.address), { force: true })
  const pipelines = () => second.streams.filter(({ protocol }) => protocol.startsWith('/peerline/pipeline/'))
  await client.request(server.id, echo, new Uint8Array())
  expect(pipelines()).toHaveLength(1)
  const moved = nextEvent(client, 'session:move')
  first.abort(new Error('the interface is gone'))
  await moved
  release()
  expect(await outcomes).toEqual(WHOLE)
  await eventually(() => expect(pipelines()).toHaveLength(1))
  await client.request(server.id, echo, new Uint8Array())
  expect(pipelines()).toHaveLength(1)
})
