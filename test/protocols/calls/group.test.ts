import { once } from 'node:events'
import { createServer } from 'node:net'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { defineProtocol, defineService, defineStreamingProtocol, text } from '../../../src/index.ts'
import { eventually, failureOf, LOOPBACK, startHost } from '../../support/hosts.ts'
import { launch, projectRoot } from '../../support/process.ts'
import { deadAddress } from '../../support/sockets.ts'
import { holdingHandler, WAYS } from './pair.ts'

const service = defineService({
  read: defineProtocol({ id: '/test/read/1', codec: text(), idempotent: true }),
  pay: defineProtocol({ id: '/test/pay/1', codec: text() }),
  watch: defineStreamingProtocol({ id: '/test/watch/1', codec: text(), idleTimeoutMs: Infinity }),
})
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))

async function startMember(handler, options = {}, limits = {}) {
  const host = await startHost({ listen: [LOOPBACK], closeTimeoutMs: 0, ...options })
  async function* watch(request, context) {
    if (request !== 'quiet') yield await handler(request, context)
    await once(context.signal, 'abort')
  }
  await host.serve(service, { read: handler, pay: handler, watch }, limits)
  return host
}

/** Connects to the members, and waits until each has been heard. */
async function warmGroup(client, members) {
  for (const { addresses } of members) await client.ping(addresses)
  return client.client(service, { peers: members.map(({ addresses }) => addresses) })
}

/** A port that accepts TCP and says nothing. */
async function silentMember() {
  const sockets = []
  const server = createServer((socket) => sockets.push(socket.on('error', () => {})))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  return { sockets, address: `/ip4/127.0.0.1/tcp/${server.address().port}` }
}

/** The host stops reading the connection, as a stopped process does. Gives the function that ends that. */
function freeze(connection) {
  const { maConn } = connection
  maConn.pause()
  const thaw = () => maConn.status === 'open' && maConn.resume()
  onTestFinished(() => connection.abort(new Error('the test is over')))
  return thaw
}

/** Rests and trials read this clock. Timers are not affected. */
function skipAhead(durationMs) {
  const original = performance.now.getMockImplementation?.() ?? performance.now.bind(performance)
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => original() + durationMs)
  onTestFinished(() => spy.mockRestore())
}

const inTurn = async (count, call) => {
  const replies = []
  while (replies.length < count) replies.push(await call())
  return replies
}

test('calls go to the peer with the fewest in flight', async () => {
  const { calls, handler } = holdingHandler()
  const members = [await startMember(handler), await startMember(() => 'quick')]
  const remote = await warmGroup(await startHost(), members)
  const held = remote.read('')
  await eventually(() => expect(calls).toHaveLength(1))
  for (let count = 0; count < 10; count++) expect(await remote.read('')).toBe('quick')
  calls[0].answer('slow')
  expect(await held).toBe('slow')
})

test('a call moves on only where that is safe, and a peer that failed is left out', async () => {
  let cutCount = 0
  const cutter = await startMember(() => {
    cutCount++
    void cutter.disconnect(client.id)
    return ''
  })
  const sound = await startMember(() => 'paid')
  const client = await startHost()
  expect(await client.client(service, { peers: [await deadAddress(), sound.addresses] }).pay('')).toBe('paid')
  expect(await (await warmGroup(client, [cutter, sound])).read('')).toBe('paid')
  await eventually(() => expect(client.isConnected(cutter.id)).toBe(false))
  const remote = await warmGroup(client, [cutter, sound])
  expect(await failureOf(remote.pay(''))).toMatchObject({ code: 'connection-closed', mayHaveRun: true })
  expect(await Promise.all(times(10, () => remote.pay('')))).toEqual(times(10, () => 'paid'))
  expect(cutCount).toBe(2)
})

describe.each(WAYS)('on the %s wire', (way) => {
  const startClient = () => startHost({ pipeline: way === 'pipelined' })

  test('no call waits for a member that says nothing, and one that connects later gets its share', async () => {
    const [silent, client] = [await silentMember(), await startClient()]
    const [near, far] = [await startMember(() => 'near'), await startMember(() => 'far')]
    await client.ping(near.addresses)
    const remote = client.client(service, { peers: [silent.address, far.addresses, near.addresses] })
    expect(await Promise.all(times(10, () => remote.pay('')))).toEqual(times(10, () => 'near'))
    await eventually(async () =>
      expect((await inTurn(4, () => remote.pay(''))).sort().join()).toBe('far,far,near,near'),
    )
    expect(silent.sockets).toHaveLength(1)
  })

  test('with every member cold, a call gets past many that say nothing', async () => {
    const silent = await Promise.all(times(12, silentMember))
    const peers = [...silent.map(({ address }) => address), (await startMember(() => 'paid')).addresses]
    expect(await (await startClient()).client(service, { peers }).pay('')).toBe('paid')
  })

  test('calls leave a member that freezes after the handshake', async () => {
    const [frozen, sound] = [await startMember(() => 'frozen'), await startMember(() => 'paid')]
    frozen.on('connection:open', freeze)
    const remote = (await startClient()).client(service, { peers: [frozen.addresses, sound.addresses] })
    expect(await Promise.all(times(6, () => remote.pay('')))).toEqual(times(6, () => 'paid'))
  })

  test('a member that freezes later gets no more calls until it is heard again', async () => {
    const [frozen, sound] = [await startMember(() => 'thawed'), await startMember(() => 'paid')]
    const remote = await warmGroup(await startClient(), [frozen, sound])
    await inTurn(4, () => remote.pay(''))
    const thaw = freeze(frozen.libp2p.getConnections()[0])
    const stuck = []
    // What the member sent before it froze may still arrive, and counts as a sign of life.
    await eventually(async () => {
      stuck.push(remote.pay('', { timeoutMs: 600_000 }), remote.pay('', { timeoutMs: 600_000 }))
      skipAhead(1100)
      const replies = await Promise.all(times(8, () => remote.pay('', { timeoutMs: 500 })))
      expect(replies).toEqual(times(8, () => 'paid'))
    })
    thaw()
    expect(await Promise.all(stuck)).toContain('thawed')
    await eventually(async () => expect(await remote.pay('')).toBe('thawed'))
  })

  test("a call that waits at one member's limits moves to a member with room, and runs once", async () => {
    const [full, roomy] = [holdingHandler(), holdingHandler()]
    const members = [await startMember(full.handler, {}, { maxInFlight: 32 }), await startMember(roomy.handler)]
    const client = await startClient()
    const others = times(32, () => client.request(members[0].addresses, service.pay, 'other'))
    await eventually(() => expect(full.calls).toHaveLength(32))
    const remote = await warmGroup(client, members)
    const calls = times(6, () => remote.pay('ours'))
    await eventually(() => expect(roomy.calls).toHaveLength(6))
    for (const { answer } of [...full.calls, ...roomy.calls]) answer('paid')
    await Promise.all([...others, ...calls])
    const last = client.request(members[0].addresses, service.pay, 'last')
    await eventually(() => expect(full.calls.slice(32).map(({ request }) => request)).toEqual(['last']))
    full.calls[32].answer('paid')
    await last
  })

  /** The first member has failed three calls, and its rest is over. */
  async function afterARest(beforeRest = async () => {}) {
    const state = { isBroken: false }
    const flaky = await startMember(() => (state.isBroken ? Promise.reject(new Error('broken')) : 'flaky'))
    const client = await startClient()
    const remote = await warmGroup(client, [flaky, await startMember(() => 'sound')])
    await beforeRest(remote, flaky)
    state.isBroken = true
    await inTurn(8, () => remote.read(''))
    state.isBroken = false
    expect(await inTurn(4, () => remote.read(''))).not.toContain('flaky')
    skipAhead(1100)
    return { remote, flaky, state }
  }

  test('a subscription as the trial, or from before the rest, does not keep a member out', async () => {
    const { remote } = await afterARest(async (remote) => expect((await remote.watch('').next()).value).toBe('flaky'))
    expect((await remote.watch('').next()).value).toBe('sound')
    expect((await remote.watch('').next()).value).toBe('flaky')
    expect((await Promise.all(times(4, () => remote.pay('')))).sort().join()).toBe('flaky,flaky,sound,sound')
  })

  test('a subscription that stays quiet is a trial for a second only', async () => {
    const { remote, flaky } = await afterARest()
    const quiet = remote.watch('quiet').next()
    quiet.catch(() => {})
    await eventually(() => expect(flaky.pendingRequests()).toHaveLength(1))
    skipAhead(1100)
    await eventually(async () => expect(await remote.pay('')).toBe('flaky'))
  })

  test('leaving a loop or aborting is no verdict on a member', async () => {
    let failedCount = 0
    const flaky = await startMember((request) => {
      if (request === 'fail') throw new Error(`failure ${++failedCount}`)
      return 'flaky'
    })
    const remote = await warmGroup(await startClient(), [flaky, await startMember(() => 'sound')])
    const leave = async (how) => {
      const controller = new AbortController()
      for await (const reply of remote.watch('', { signal: controller.signal })) {
        if (how === 'abort') controller.abort()
        return reply
      }
    }
    const visit = async (how) => (await inTurn(2, () => leave(how))).includes('flaky')
    expect(await inTurn(4, () => visit('abort'))).not.toContain(false)
    while (failedCount < 2) await remote.read('fail')
    expect(await visit('break')).toBe(true)
    while (failedCount < 3) await remote.read('fail')
    expect(await inTurn(4, () => remote.read(''))).not.toContain('flaky')
  })
})

test('a host can be a member of its own group', async () => {
  const host = await startMember(() => 'own')
  expect(await host.client(service, { peers: [await deadAddress(), host.addresses] }).pay('')).toBe('own')
})

test('a group with nobody left fails with the last cause', async () => {
  const remote = (await startHost()).client(service, { peers: [await deadAddress(), await deadAddress()] })
  for (const method of [remote.read, remote.pay]) {
    expect(await failureOf(method(''))).toMatchObject({ code: 'dial-failed', mayHaveRun: false })
  }
})

test('with one of three servers killed under load, no idempotent call fails', async () => {
  const program = `
    import { createHost, defineProtocol, text } from 'peerline'
    const host = await createHost({ listen: ['${LOOPBACK}'] })
    await host.handle(defineProtocol({ id: '${service.read.id}', codec: text() }), () => 'doomed')
    console.log(String(host.addresses[0]))`
  const doomed = launch(process.execPath, ['--input-type=module', '--eval', program], { cwd: projectRoot })
  try {
    const members = await Promise.all(['a', 'b'].map((name) => startMember(() => name)))
    const peers = [await doomed.nextLine(), ...members.map(({ addresses }) => addresses)]
    const counts = { a: 0, b: 0, doomed: 0, afterwards: 0 }
    const remotes = await Promise.all(
      [true, false].map(async (pipeline) => (await startHost({ pipeline })).client(service, { peers })),
    )
    const work = async (remote) => {
      for (let calls = 0; counts.afterwards < 3000 && calls < 100_000; calls++) {
        counts[await remote.read('')]++
        if (counts.doomed >= 300 && counts.afterwards++ === 0) doomed.child.kill('SIGKILL')
      }
    }
    await Promise.all(times(64, (index) => work(remotes[index % 2])))
    expect(doomed.child.killed).toBe(true)
    expect(Math.min(counts.a, counts.b)).toBeGreaterThan(300)
  } finally {
    await doomed.stop()
  }
})

test('a group is found in the DHT', async () => {
  const dht = { network: 'test', mode: 'server' }
  const seed = await startHost({ listen: [LOOPBACK], dht })
  for (const name of ['a', 'b']) {
    const member = await startMember(() => name, { dht, bootstrap: seed.addresses })
    await member.advertise(service.read)
  }
  const remote = (await startHost({ dht: { network: 'test' }, bootstrap: seed.addresses })).client(service, {
    find: service.read,
  })
  // Members that are connected go first, so the second has its turn once its dial is through.
  await eventually(async () => {
    expect(new Set(await Promise.all(times(4, () => remote.pay(''))))).toEqual(new Set(['a', 'b']))
  })
  const withoutDht = (await startHost()).client(service, { find: service.read })
  expect((await failureOf(withoutDht.read(''))).message).toContain('dht')
})
