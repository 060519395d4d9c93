/** Each measure takes `(stage, contender, pace)` and gives one figure. */
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { delayProxy } from './delay-proxy.js'
import { buildPeer, cliPath, launch } from './helpers.js'

const BULK_BYTES = 8 << 20
const PROXY_MS = 50
const WARM_CALLS = 10_000

const quantile = (values, share) => values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1]

async function medianOf(count, sample) {
  const values = []
  while (values.length < count) values.push(await sample())
  return quantile(values, 0.5)
}

/**
 * The median of calls a second. V8 optimises by count, not by time, so a slow contender gets up to `warmUps` rounds
 * of warm-up, until it has made `WARM_CALLS`.
 */
async function rate(client, command, address, details, { warmUpMs, warmUps, sampleMs, samples }) {
  for (let round = 0, calls = 0; round < warmUps && calls < WARM_CALLS; round++) {
    calls += (await client.send(command, address, { ...details, durationMs: warmUpMs })).calls
  }
  return medianOf(samples, async () => {
    const { calls, seconds } = await client.send(command, address, { ...details, durationMs: sampleMs })
    return calls / seconds
  })
}

const startPair = (stage, name, caller = name) =>
  Promise.all([stage.start(name, 'server'), stage.start(caller, 'client')])

export const callRate = (inFlight, caller) => async (stage, name, pace) => {
  const [server, client] = await startPair(stage, name, caller)
  return rate(client, 'load', server.tcp, { inFlight }, pace)
}

export async function megabytesPerSecond(stage, name, pace) {
  const [server, client] = await startPair(stage, name)
  const load = { inFlight: 1, bulkBytes: BULK_BYTES }
  return ((await rate(client, 'load', server.tcp, load, { ...pace, warmUps: 1 })) * BULK_BYTES) / 1e6
}

export async function roundTrips(stage, name, pace) {
  const [server, client] = await startPair(stage, name)
  const address = await delayProxy(stage, server.tcp, PROXY_MS)
  const callsPerSecond = await rate(
    client,
    'load',
    address,
    { inFlight: 1 },
    { ...pace, warmUpMs: 500, warmUps: 1, sampleMs: 400 },
  )
  return 1000 / callsPerSecond / PROXY_MS
}

/** One long sample, since a percentile needs every call that it can get. */
export async function p99BesideBulk(stage, name, { warmUpMs, sampleMs, samples }) {
  const [server, client] = await startPair(stage, name)
  const mixed = (durationMs) => client.send('mixed', server.tcp, { bulkBytes: BULK_BYTES, durationMs })
  await mixed(warmUpMs)
  return quantile((await mixed(sampleMs * samples)).latenciesMs, 0.99)
}

export async function handshakeRate(stage, name, pace) {
  const [server, client] = await startPair(stage, name)
  return rate(client, 'handshakes', server.tcp, {}, pace)
}

/**
 * Go supplies the visitors, each with its own identity, since it can hold thousands of hosts in one process. A round of
 * keep-alive pings holds memory for some seconds, so the lowest reading within `watchMs` counts.
 */
export const kilobytesPerConnection = (count, watchMs) => async (stage, name) => {
  const [server, crowd] = await Promise.all([
    stage.start(name, 'server'),
    stage.start('go', 'crowd', { security: ['noise'] }),
  ])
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
  const held = after.connections - before.connections
  if (held !== count) throw new Error(`the server holds ${held} of ${count} connections`)
  return (after.bytes - before.bytes) / count / 1000
}

/** The median time from starting `command()` until `reached` settles. The first run only fills the file cache. */
async function startMs(stage, command, reached, { starts }) {
  const once = async () => {
    const [program, ...args] = await command()
    const begun = performance.now()
    const running = launch(program, args)
    stage.defer(running.stop)
    await reached(running)
    const elapsedMs = performance.now() - begun
    await running.stop()
    return elapsedMs
  }
  await once()
  return medianOf(starts, once)
}

export function helpMs(stage, name, pace) {
  const command = () => [process.execPath, ...(name === 'node' ? ['-e', '0'] : [cliPath, '--help'])]
  const succeeded = async ({ exited }) => {
    const { code, stderr } = await exited
    if (code !== 0) throw new Error(stderr)
  }
  return startMs(stage, command, succeeded, pace)
}

/** The daemon gets an empty home each time, so that it makes a key as the stock node does. */
export function readyMs(stage, name, pace) {
  const daemon = () => {
    const home = mkdtempSync(join(tmpdir(), 'peerline-bench-'))
    stage.defer(() => rmSync(home, { recursive: true, force: true }))
    return [process.execPath, cliPath, 'daemon', '--json', '--home', home, '--listen', '/ip4/127.0.0.1/tcp/0']
  }
  const stock = async () => [...(await buildPeer('js')), '{}']
  const listening = async (running) => {
    if (JSON.parse(await running.nextLine()).addresses.length === 0) throw new Error('it listens nowhere')
  }
  return startMs(stage, name === 'stock' ? stock : daemon, listening, pace)
}
