// Long calls that carry numbered messages. Each fails unless every message arrives once and in order.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { defineStreamingProtocol, defineUploadProtocol, json } from 'peerline'
import { Tunnel } from '../../../dist/protocols/services/tunnel/tunnel.js'

const GAP_MS = 20
const PADDING = 'x'.repeat(1000)
const patient = { codec: json(), timeoutMs: 120_000, idleTimeoutMs: 120_000 }
const download = defineStreamingProtocol({ id: '/test/flow/download/1.0.0', ...patient })
const upload = defineUploadProtocol({ id: '/test/flow/upload/1.0.0', ...patient })
const TUNNEL = '/test/flow/tunnel'

async function* numbered(isOver, onSent = () => {}) {
  for (let number = 0; !isOver(); number++) {
    yield { number, padding: PADDING }
    onSent()
    await sleep(GAP_MS)
  }
}

/** Gives how many messages came. */
async function check(messages, onMessage = () => {}, isOver = () => false) {
  let count = 0
  for await (const message of messages) {
    assert.deepEqual(message, { number: count++, padding: PADDING })
    onMessage()
    if (isOver()) break
  }
  return count
}

async function echoBytes(stream) {
  for (let chunk = await stream.read(); chunk !== undefined; chunk = await stream.read()) await stream.write(chunk)
  await stream.end()
}

async function* linesOf(stream) {
  let rest = ''
  for (let chunk = await stream.read(); chunk !== undefined; chunk = await stream.read()) {
    const lines = `${rest}${Buffer.from(chunk)}`.split('\n')
    rest = lines.pop()
    yield* lines.map((line) => JSON.parse(line))
  }
}

/**
 * `serve` runs at the called host. `run` runs at the caller until `isOver`, and calls `onProgress` for each message.
 * A new kind of flow is a new entry.
 */
const FLOWS = {
  stream: {
    serve: (host) => host.handle(download, (_request, { signal }) => numbered(() => signal.aborted)),
    async run(host, target, { isOver, onProgress }) {
      await check(host.stream(target, download, null), onProgress, isOver)
      assert.ok(isOver(), 'the stream ended early')
    },
  },
  upload: {
    serve: (host) => host.handle(upload, (messages) => check(messages)),
    async run(host, target, { isOver, onProgress }) {
      let sentCount = 0
      const onSent = () => {
        sentCount++
        onProgress()
      }
      const receivedCount = await host.request(target, upload, numbered(isOver, onSent))
      assert.equal(receivedCount, sentCount)
    },
  },
  tunnel: {
    serve: (host) =>
      new Tunnel(host, TUNNEL).serve(
        () => true,
        (stream) => echoBytes(stream).catch((error) => stream.abort(error)),
      ),
    async run(host, target, { isOver, onProgress }) {
      const stream = await new Tunnel(host, TUNNEL).open(target)
      let sentCount = 0
      const send = async () => {
        for await (const message of numbered(isOver, () => sentCount++)) {
          await stream.write(Buffer.from(`${JSON.stringify(message)}\n`))
        }
        await stream.end()
      }
      const [receivedCount] = await Promise.all([check(linesOf(stream), onProgress), send()])
      await stream.untilClosed()
      assert.equal(receivedCount, sentCount)
    },
  },
}

export const serveFlows = (host) => Promise.all(Object.values(FLOWS).map(({ serve }) => serve(host)))

/** Starts one flow of each kind. `counts` gives each one's progress, and throws if one has failed. */
export function startFlows(host, target) {
  const counts = {}
  let isOver = false
  let failure
  const running = Object.entries(FLOWS).map(([name, { run }]) => {
    counts[name] = 0
    return run(host, target, { isOver: () => isOver, onProgress: () => counts[name]++ }).catch((error) => {
      failure ??= Object.assign(new Error(`${name}: ${error.message}`), { code: error.code })
    })
  })
  const checked = () => (failure ? Promise.reject(failure) : counts)
  return {
    counts: checked,
    async finish() {
      isOver = true
      await Promise.all(running)
      return checked()
    },
  }
}
