/**
 * What a pair is made to do. `prepare(stage, { client, server }, pace)` starts and warms up the pair, and gives a
 * function that takes one sample: an object of figures, of which `value` is the main one. `maxRounds` caps the rounds
 * of a slow workload, and `needs` names a peer that it uses besides the pair. With `areTogether`, its pairs are sampled
 * at the same time.
 */
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { contenders } from './contenders.js'
import { delayProxy } from './delay-proxy.js'
import { buildPeer, cliPath, launch } from './helpers.js'
import { linkWorkloads } from './link-workloads.js'
import { quantile } from './statistics.js'

const BULK_BYTES = 8 << 20
const PROXY_MS = 50
const FAR_MS = 300
const RESET_LINK_MS = 100
const WARM_CALLS = 20_000
/** A connection runs far more code than a call does, and V8 takes some thousands of them to optimise it. */
const VISITS_WARM_UP_FACTOR = 4
const STORM_HOSTS = 2000

const startPair = (stage, { client, server }, clientOptions, serverOptions) =>
  Promise.all([stage.start(client, 'client', clientOptions), stage.start(server, 'server', serverOptions)])

/**
 * Warms up, and gives a sampler of operations a second, which `convert` may turn into another unit. V8 optimises by
 * count and not by time, so a pair with an end on Node goes on until it has made `WARM_CALLS` or `maxWarmUpMs` is over.
 */
async function sampleRate(stage, pair, { sampleMs, maxWarmUpMs }, operate, convert = (perSecond) => perSecond) {
  const isOnNode = Object.values(pair).some((name) => contenders[name].stack)
  const endMs = performance.now() + (isOnNode ? maxWarmUpMs : 0)
  let warmCalls = 0
  do warmCalls += (await operate(300)).calls
  while (warmCalls < WARM_CALLS && performance.now() < endMs)
  return async () => {
    const { calls, seconds, cpuMicroseconds } = await stage.meter(() => operate(sampleMs))
    return { value: convert(calls / seconds), cpuMicroseconds }
  }
}

const load = (details, convert) => ({
  async prepare(stage, pair, pace) {
    const [client, server] = await startPair(stage, pair)
    const operate = (durationMs) => client.send('load', server.tcp, { ...details, durationMs })
    return sampleRate(stage, pair, pace, operate, convert)
  },
})

const bulkOnOnePair = (inFlight) => load({ inFlight, bulkBytes: BULK_BYTES }, (rate) => (rate * BULK_BYTES) / 1e6)

/** V8 lowers the heap's limit of a process that idles, so each sample has a new pair, which has not waited for its turn. */
const bulk = (inFlight) => ({
  prepare: (stage, pair, pace) => async () => {
    const sample = await bulkOnOnePair(inFlight).prepare(stage, pair, { ...pace, maxWarmUpMs: pace.maxWarmUpMs / 2 })
    const figures = await sample()
    await stage.saveProfiles()
    await stage.clear()
    return figures
  },
})

const bulkAfterIdle = {
  async prepare(stage, pair, pace) {
    const sample = await bulkOnOnePair(2).prepare(stage, pair, pace)
    const idled = sleep(pace.idleMs)
    return () => idled.then(sample)
  },
}

const roundTrips = {
  maxRounds: 3,
  async prepare(stage, pair, pace) {
    const [client, server] = await startPair(stage, pair)
    const address = await delayProxy(stage, server.tcp, PROXY_MS)
    const operate = (durationMs) => client.send('load', address, { inFlight: 1, durationMs })
    return sampleRate(stage, pair, { ...pace, maxWarmUpMs: 0 }, operate, (perSecond) => 1000 / perSecond / PROXY_MS)
  },
}

/** Each sample has a new pair, which knows nothing of each other. The client warms up on another server. */
const firstReply = {
  maxRounds: 3,
  prepare: (stage, pair) => async () => {
    const [client, server] = await startPair(stage, pair)
    const other = await stage.start(pair.server, 'other')
    const visit = async (address) =>
      contenders[pair.client].stack ? client.send('firstReply', address) : client.send('storm', address, { hosts: 1 })
    for (let count = 0; count < 5; count++) await visit(other.tcp)
    const { seconds } = await visit(await delayProxy(stage, server.tcp, FAR_MS))
    await stage.clear()
    // The proxy accepts at once, so TCP's own round trip is added.
    return { value: 1 + (seconds * 1000) / FAR_MS }
  },
}

/** The longest gap in a download whose connection is reset once. */
const resetPause = {
  prepare: (stage, pair) => async () => {
    const [client, server] = await startPair(stage, pair)
    const sockets = []
    const address = await delayProxy(stage, server.tcp, RESET_LINK_MS, (socket) => sockets.push(socket))
    const gap = client.send('longestGap', address, { warmUpMs: 1500, durationMs: 1500 })
    await sleep(2200)
    sockets[0].resetAndDestroy()
    const { gapMs } = await gap
    if (sockets.length < 2) throw new Error('the download went on beside the link')
    await stage.clear()
    // The proxy accepts at once, so TCP's own round trip is added.
    return { value: 1 + gapMs / RESET_LINK_MS }
  },
}

const besideBulk = {
  maxRounds: 3,
  async prepare(stage, pair, { sampleMs }) {
    const [client, server] = await startPair(stage, pair)
    const mixed = (durationMs) => client.send('mixed', server.tcp, { bulkBytes: BULK_BYTES, durationMs })
    await mixed(sampleMs)
    return async () => ({ value: quantile((await mixed(2 * sampleMs)).latenciesMs, 0.99) })
  },
}

const handshakes = {
  async prepare(stage, pair, pace) {
    const [client, server] = await startPair(stage, pair)
    return sampleRate(stage, pair, pace, (durationMs) => client.send('handshakes', server.tcp, { durationMs }))
  },
}

/** The Go hosts choose the security. A Peerline server ignores the option, and stays on its defaults. */
const visits = (protocol) => ({
  async prepare(stage, pair, pace) {
    const [client, server] = await startPair(stage, pair, { security: [protocol] }, { security: [protocol] })
    const visit = (durationMs) => client.send('visits', server.tcp, { hosts: 8, durationMs })
    return sampleRate(stage, pair, { ...pace, maxWarmUpMs: pace.maxWarmUpMs * VISITS_WARM_UP_FACTOR }, visit)
  },
})

/** Each sample has a new server, as after a restart. The connected peers have a process of their own. */
const storm = {
  maxRounds: 3,
  prepare: (stage, pair) => async () => {
    await stage.clear()
    const [crowd, server] = await startPair(stage, pair, { unlimited: false })
    const connected = await stage.start('go', 'connected')
    await connected.send('watch', server.tcp, { hosts: 10 })
    const { answered, failures, seconds, startedAtMs, cpuMicroseconds } = await stage.meter(async () => ({
      ...(await crowd.send('storm', server.tcp, { hosts: STORM_HOSTS })),
      calls: STORM_HOSTS,
    }))
    if (failures.length > 0)
      console.error(`${pair.server} answered ${answered} in ${seconds} s. One failure: ${failures[0]}`)
    const latenciesMs = (await connected.send('watched')).calls
      .filter(({ atMs }) => atMs >= startedAtMs && atMs <= startedAtMs + seconds * 1000)
      .map(({ failed, latencyMs }) => (failed ? Number.POSITIVE_INFINITY : latencyMs))
    await stage.saveProfiles()
    await stage.clear()
    const value = answered === STORM_HOSTS ? seconds : Number.POSITIVE_INFINITY
    return { value, answered, p99Ms: quantile(latenciesMs, 0.99), cpuMicroseconds }
  },
}

/**
 * Go supplies the visitors, each with its own identity, since it can hold thousands of hosts in one process. A round of
 * keep-alive pings holds memory for some seconds, so the lowest reading within `watchMs` counts.
 */
const heap = (count, watchMs) => ({
  maxRounds: 1,
  needs: 'go',
  prepare: (stage, pair) => async () => {
    const [crowd, server] = await startPair(stage, { ...pair, client: 'go' }, { security: ['noise'] })
    const heapAfter = async (hosts, durationMs) => {
      await crowd.send('crowd', server.tcp, { hosts })
      const readings = []
      for (const endMs = performance.now() + durationMs; performance.now() < endMs; await sleep(250)) {
        readings.push(await server.send('heap'))
      }
      return readings.reduce((least, reading) => (reading.bytes < least.bytes ? reading : least))
    }
    // The first connections pay for compiled code and caches, which the others share.
    const before = await heapAfter(50, 1000)
    const after = await heapAfter(count, watchMs)
    await stage.clear()
    const held = after.connections - before.connections
    if (held !== count) throw new Error(`the server holds ${held} of ${count} connections`)
    return { value: (after.bytes - before.bytes) / count / 1000 }
  },
})

/** The time from starting `command(stage, name)` until `reached` settles. The first run only fills the file cache. */
const startUp = (command, reached) => ({
  async prepare(stage, { server }) {
    const sample = async () => {
      const [program, ...args] = await command(stage, server)
      const startMs = performance.now()
      const running = launch(program, args)
      stage.defer(running.stop)
      await reached(running)
      const value = performance.now() - startMs
      await stage.clear()
      return { value }
    }
    await sample()
    return sample
  },
})

const help = startUp(
  (_stage, name) => [process.execPath, ...(name === 'node' ? ['-e', '0'] : [cliPath, '--help'])],
  async ({ exited }) => {
    const { code, stderr } = await exited
    if (code !== 0) throw new Error(stderr)
  },
)

/** The daemon gets an empty home each time, so that it makes a key as the stock node does. */
const ready = startUp(
  async (stage, name) => {
    if (name === 'stock') return [...(await buildPeer('js')), '{}']
    const home = mkdtempSync(join(tmpdir(), 'peerline-bench-'))
    stage.defer(() => rmSync(home, { recursive: true, force: true }))
    return [process.execPath, cliPath, 'daemon', '--json', '--home', home, '--listen', '/ip4/127.0.0.1/tcp/0']
  },
  async (running) => {
    if (JSON.parse(await running.nextLine()).addresses.length === 0) throw new Error('it listens nowhere')
  },
)

export const workloads = {
  concurrent: load({ inFlight: 64 }),
  serial: load({ inFlight: 1 }),
  bulk: bulk(1),
  twoBulk: bulk(2),
  bulkAfterIdle,
  typed: load({ inFlight: 64, typed: true }),
  tlsVisits: visits('tls'),
  noiseVisits: visits('noise'),
  storm,
  roundTrips,
  firstReply,
  resetPause,
  besideBulk,
  handshakes,
  heap200: heap(200, 1000),
  heap2000: heap(2000, 11_000),
  help,
  ready,
  ...linkWorkloads,
}
