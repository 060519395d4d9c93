/**
 * One end of a contender that runs on Node. It speaks the line protocol of test/interop/peers/README.md, as the Go and
 * Rust peers do. Every stack in ./stacks gets the same loops and the same checks.
 */
import { Session } from 'node:inspector/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { obeyCommands, pattern } from '../test/interop/peers/js/line-protocol.js'
import { checkReceipt, ORDER } from './order.js'

const options = JSON.parse(process.argv[2])
const filler = pattern(16 << 20)
const small = filler.subarray(0, 128)

const { start } = await import(`./stacks/${options.stack}.js`)
const stack = await start(options, (request) => filler.subarray(0, Number(Buffer.from(request).toString())))

let connecting
const connected = (address) => {
  connecting ??= stack.connect(address)
  return connecting
}

function check(reply, wanted) {
  if (Buffer.compare(reply, wanted) !== 0) throw new Error(`a reply of ${reply.length} bytes is wrong`)
}

const echoCall = (client) => async () => check(await client.echo(small), small)
const bulkCall = (client, count) => async () =>
  check(await client.bulk(Buffer.from(`${count}`)), filler.subarray(0, count))

const typedCall = (client) => async () => checkReceipt(await client.order(ORDER))

const timed = (call, latenciesMs) => async () => {
  const startMs = performance.now()
  await call()
  latenciesMs.push(performance.now() - startMs)
}

const inspector = new Session()

async function repeat(call, { inFlight = 1, durationMs }) {
  const startMs = performance.now()
  let calls = 0
  const loop = async () => {
    for (; performance.now() - startMs < durationMs; calls++) await call()
  }
  await Promise.all(Array.from({ length: inFlight }, loop))
  return { calls, seconds: (performance.now() - startMs) / 1000 }
}

await obeyCommands(
  { addresses: stack.addresses },
  {
    async load({ address, bulkBytes, typed, ...pace }) {
      const client = await connected(address)
      if (typed) return repeat(typedCall(client), pace)
      return repeat(bulkBytes ? bulkCall(client, bulkBytes) : echoCall(client), pace)
    },

    /** Times small calls, one after another, while bulk replies fill the same connection. */
    async mixed({ address, bulkBytes, durationMs }) {
      const client = await connected(address)
      const latenciesMs = []
      const calls = [timed(echoCall(client), latenciesMs), bulkCall(client, bulkBytes)]
      await Promise.all(calls.map((call) => repeat(call, { durationMs })))
      return { latenciesMs }
    },

    /** Times one `download`, `upload` or `reply`, on a connection that has made one small call. */
    async transfer({ address, way, bytes }) {
      const client = await connected(address)
      await echoCall(client)()
      const startMs = performance.now()
      await client[way](bytes)
      return { bytes, seconds: (performance.now() - startMs) / 1000 }
    },

    /** Starts an endless download, and after the warm-up counts its bytes and times small calls beside it. */
    async sustain({ address, warmUpMs, durationMs }) {
      const client = await connected(address)
      await echoCall(client)()
      let totalBytes = 0
      const download = client.download(2 ** 40, (count) => {
        totalBytes += count
      })
      await Promise.race([download, sleep(warmUpMs)])
      const [before, latenciesMs] = [totalBytes, []]
      const counted = sleep(durationMs).then(() => totalBytes - before)
      await Promise.race([download, repeat(timed(echoCall(client), latenciesMs), { durationMs })])
      return { bytes: await counted, seconds: durationMs / 1000, latenciesMs }
    },

    /** Starts an endless download, and after the warm-up gives the longest time between two of its messages. */
    async longestGap({ address, warmUpMs, durationMs }) {
      const client = await connected(address)
      let [lastMs, gapMs] = [0, 0]
      const note = () => {
        gapMs = Math.max(gapMs, performance.now() - lastMs)
        lastMs = performance.now()
      }
      const download = client.download(2 ** 40, note)
      await Promise.race([download, sleep(warmUpMs)])
      gapMs = 0
      await Promise.race([download, sleep(durationMs)])
      note()
      return { gapMs }
    },

    /** Repeats calls of every shape side by side. Each large one holds a quarter of a second at the link's `mbps`. */
    async medley({ address, mbps, durationMs }) {
      const client = await connected(address)
      const count = Math.min(Math.ceil(mbps * 31_250), 1_000_000)
      const large = filler.subarray(0, count)
      const kinds = [
        echoCall(client),
        typedCall(client),
        bulkCall(client, count),
        async () => check(await client.echo(large), large),
        () => client.download(count),
        () => client.upload(count),
      ]
      const outcomes = await Promise.allSettled(kinds.map((call) => repeat(call, { durationMs })))
      return {
        calls: outcomes.reduce((sum, { value }) => sum + (value?.calls ?? 0), 0),
        failures: outcomes.flatMap(({ reason }) => (reason ? [String(reason)] : [])),
        lostConnections: stack.lostConnections(),
      }
    },

    async firstReply({ address }) {
      const startMs = performance.now()
      const client = await stack.connect(address)
      await echoCall(client)()
      const seconds = (performance.now() - startMs) / 1000
      await client.close()
      return { seconds }
    },

    /** The call proves that both ends have finished the handshake. */
    handshakes({ address, durationMs }) {
      const visit = async () => {
        const client = await stack.connect(address)
        await echoCall(client)()
        await client.close()
      }
      return repeat(visit, { durationMs })
    },

    async cpu() {
      const { user, system } = process.cpuUsage()
      return { microseconds: user + system }
    },

    async startProfile() {
      inspector.connect()
      await inspector.post('Profiler.enable')
      return inspector.post('Profiler.start')
    },

    endProfile: () => inspector.post('Profiler.stop'),

    async heap() {
      for (let pass = 0; pass < 3; pass++) await new Promise((resolve) => setTimeout(resolve, 100, globalThis.gc()))
      const { heapUsed, arrayBuffers } = process.memoryUsage()
      return { bytes: heapUsed + arrayBuffers, connections: stack.connections() }
    },
  },
)
