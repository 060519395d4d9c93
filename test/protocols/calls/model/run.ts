/** Runs a program between two new hosts over TCP, or on one that calls itself, and checks what must hold for every call however it ends. */
import assert from 'node:assert/strict'
import { AsyncLocalStorage } from 'node:async_hooks'
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import {
  bytes,
  createHost,
  defineDuplexProtocol,
  defineProtocol,
  defineStreamingProtocol,
  defineUploadProtocol,
  PeerlineError,
} from '../../../../src/index.ts'
import { collect } from '../../../support/format-samples.ts'
import { eventually, LOOPBACK } from '../../../support/hosts.ts'
import { HIDDEN, listenAddressOf, startLink } from '../../../support/link.ts'
import { ABORT_LIMIT, SLOW_READS } from './expected.ts'
import { message, readLabel, times, untilAborted } from './messages.ts'
import { LABEL_BYTES, MAX_REQUEST_BYTES, MAX_RESPONSE_BYTES, PROTOCOL_COUNT } from './programs.ts'
import { USER_CODE_ACTIONS } from './user-code.ts'

const STALL_MS = 1000
/** Together, the slow reads take longer than a handler waits for a reader that has stopped. */
const SLOW_READ_MS = (1.3 * STALL_MS) / SLOW_READS

class World {
  /** How often the handler has run for each call, by its number. */
  runs = new Map()
  /** What the handler should see of each call that has metadata. */
  carriedMetadata = new Map()
  faults = []
  /** The sources, iterators and handlers that have begun and not ended. */
  stillOpen = new Set()
  /** Each makes a call that needs a place which an earlier call may have kept. */
  probes = []
  isProbing = false
  otherHosts = []
  /** Holds the number of the call on whose behalf the user's code runs. */
  context = new AsyncLocalStorage()
  onRun = () => {}
  #lastCall = 0
  #lastProtocol = 0

  constructor(server, client, framing, way) {
    Object.assign(this, { server, client, framing, way, address: server.addresses[0] })
    this.protocols = times(PROTOCOL_COUNT, () => this.define(defineProtocol, { framing }))
    this.registrations = []
  }

  define(definer, options = {}) {
    const limits = { maxRequestBytes: MAX_REQUEST_BYTES, maxResponseBytes: MAX_RESPONSE_BYTES, timeoutMs: 30_000 }
    return definer({ id: `/model/${++this.#lastProtocol}`, codec: bytes(), ...limits, ...options })
  }

  newCall() {
    return ++this.#lastCall
  }

  /** Gives the function that notes its end. */
  opened(name) {
    const entry = { name }
    this.stillOpen.add(entry)
    return () => void this.stillOpen.delete(entry)
  }

  /** For assertions inside a handler, where a throw would only fail the call. */
  check(assertion) {
    try {
      return assertion()
    } catch (fault) {
      this.faults.push(fault)
      throw fault
    }
  }

  /** Notes that a handler runs, and gives its request's label. */
  enter(request) {
    const label = this.check(() => readLabel(request))
    this.runs.set(label.call, (this.runs.get(label.call) ?? 0) + 1)
    this.onRun()
    return label
  }

  async serve(index) {
    const answer = (request, { metadata }) => {
      const { call, replyBytes } = this.enter(request)
      this.check(() => assert.deepEqual(metadata, this.carriedMetadata.get(call) ?? {}))
      return index % 2 === 0 ? message(call, replyBytes) : nextTurn(message(call, replyBytes))
    }
    this.registrations[index] = await this.server.handle(this.protocols[index], answer)
  }

  /** One request, whose buffer is overwritten as soon as it settles. */
  async request(protocol, size, replyBytes, options, call = this.newCall()) {
    const body = message(call, size, replyBytes)
    const reply = await this.client.request(this.address, protocol, body, options).catch((error) => error)
    body.fill(0)
    if (reply instanceof Error) return this.failed(call, reply)
    assert.deepEqual([readLabel(reply).call, reply.length], [call, replyBytes])
    return { call, outcome: 'ok', mayHaveRun: true }
  }

  failed(call, error) {
    if (!(error instanceof PeerlineError)) throw error
    return { call, outcome: error.code, mayHaveRun: error.mayHaveRun }
  }

  /** Reads `replies` to their end, or until `onMessage` gives an outcome. */
  async read(call, replies, onMessage = () => {}) {
    let count = 0
    try {
      for await (const reply of replies) {
        assert.deepEqual(readLabel(reply), { call, replyBytes: count++ })
        const outcome = await onMessage(count)
        if (outcome) return { call, outcome, mayHaveRun: true }
      }
      return { call, outcome: `${count} messages`, mayHaveRun: true }
    } catch (error) {
      return this.failed(call, error)
    }
  }
}

/** Each sets its action up, and gives the function that starts it. That gives a promise for each call. */
const ACTIONS = {
  ...USER_CODE_ACTIONS,

  burst:
    (world, { protocol, count, requestBytes, replyBytes, hasMetadata }) =>
    () =>
      times(count, () => {
        const call = world.newCall()
        const metadata = hasMetadata ? { call: String(call) } : undefined
        if (world.way !== 'plain') world.carriedMetadata.set(call, metadata)
        return world.request(world.protocols[protocol], requestBytes, replyBytes, { metadata }, call)
      }),

  spread:
    (world, { count }) =>
    () =>
      world.protocols.flatMap((protocol) => times(count, () => world.request(protocol, LABEL_BYTES, LABEL_BYTES))),

  setLimits:
    (world, { protocol, maxInFlight }) =>
    () => {
      world.registrations[protocol].setLimits({ maxInFlight })
      return []
    },

  async abort(world, { count, requestBytes, when, isWarm }) {
    const protocol = world.define(defineProtocol, { framing: world.framing, maxStreams: ABORT_LIMIT })
    const controller = new AbortController()
    let started = 0
    const hold = (request, { signal }) => {
      if (world.enter(request).replyBytes > 0) return request
      if (++started > ABORT_LIMIT) world.faults.push(new Error('a call that was still queued ran after its abort'))
      if (when !== 'running') return request
      if (started === Math.min(count, ABORT_LIMIT)) controller.abort()
      return untilAborted(signal)
    }
    await world.server.handle(protocol, hold, { maxInFlight: ABORT_LIMIT })
    if (isWarm) await world.request(protocol, LABEL_BYTES, LABEL_BYTES)
    return () => {
      const calls = times(count, () => world.request(protocol, requestBytes, 0, { signal: controller.signal }))
      // A cut may end the running calls before the last of them has started.
      void Promise.race(calls).finally(() => controller.abort())
      if (when === 'at once') controller.abort()
      if (when === 'next tick') process.nextTick(() => controller.abort())
      return calls
    }
  },

  async retry(world, { failures, retries, idempotent }) {
    const protocol = world.define(defineProtocol, { framing: world.framing, idempotent })
    await world.server.handle(protocol, (request) => {
      const { call, replyBytes } = world.enter(request)
      if (world.runs.get(call) <= failures) throw new Error('not yet')
      return message(call, replyBytes)
    })
    const mostRuns = idempotent ? retries + 1 : 1
    return () => [world.request(protocol, 128, 128, { retries }).then((result) => ({ ...result, mostRuns }))]
  },

  async stream(world, { count, replyBytes, leaveAfter }) {
    const protocol = world.define(defineStreamingProtocol)
    await world.server.handle(protocol, function* (request) {
      const { call } = world.enter(request)
      for (let index = 0; index < count; index++) yield message(call, replyBytes, index)
    })
    return () => {
      const call = world.newCall()
      const replies = world.client.stream(world.address, protocol, message(call, LABEL_BYTES))
      return [world.read(call, replies, (read) => read === leaveAfter && `${read} messages`)]
    }
  },

  async upload(world, { isDuplex, count, requestBytes, endsWith }) {
    const protocol = world.define(isDuplex ? defineDuplexProtocol : defineUploadProtocol)
    const call = world.newCall()
    async function* checked(parts) {
      world.enter(message(call, LABEL_BYTES))
      let index = 0
      for await (const part of parts) {
        world.check(() => assert.deepEqual(readLabel(part), { call, replyBytes: index++ }))
        yield part
      }
      world.check(() => assert.deepEqual([endsWith, index], ['end', count], 'an unfinished upload looked whole'))
    }
    await world.server.handle(
      protocol,
      isDuplex ? checked : async (parts) => Uint8Array.of((await collect(checked(parts))).length),
    )
    const controller = new AbortController()
    function* source() {
      const reused = Buffer.alloc(requestBytes)
      for (let index = 0; index < count; index++) yield reused.fill(message(call, requestBytes, index))
      reused.fill(0)
      if (endsWith === 'throw') throw new Error('the source broke')
      if (endsWith === 'abort') controller.abort()
    }
    const send = (method) => world.client[method](world.address, protocol, source(), { signal: controller.signal })
    const counted = ([received]) => ({ call, outcome: `${received} messages`, mayHaveRun: true })
    return () => [
      isDuplex ? world.read(call, send('stream')) : send('request').then(counted, (error) => world.failed(call, error)),
    ]
  },

  async slowReader(world, { replyBytes }) {
    const protocol = world.define(defineStreamingProtocol, { stallTimeoutMs: STALL_MS })
    let served = new AbortController().signal
    await world.server.handle(protocol, function* (request, { signal }) {
      const { call } = world.enter(request)
      served = signal
      for (let index = 0; index < 1_000_000; index++) yield message(call, replyBytes, index)
    })
    const readSlowly = async (read) => {
      await sleep(SLOW_READ_MS)
      if (read < SLOW_READS) return undefined
      return served.aborted ? served.reason.code : `${read} messages, still served`
    }
    return () => {
      const call = world.newCall()
      return [world.read(call, world.client.stream(world.address, protocol, message(call, LABEL_BYTES)), readSlowly)]
    }
  },
}

async function runRound(world, { unhandled, actions, cutAfter }) {
  const { server, client } = world
  const starts = []
  for (const action of actions) starts.push(await ACTIONS[action.kind](world, action))
  if (unhandled !== null) await server.unhandle(world.protocols[unhandled])
  let [runCount, wasCut] = [0, false]
  world.onRun = () => {
    if (++runCount !== cutAfter || server === client) return
    wasCut = true
    for (const connection of server.libp2p.getConnections()) connection.abort(new Error('cut'))
  }
  const results = await Promise.all(starts.map((start) => Promise.all(start())))
  world.onRun = () => {}
  await eventually(() => assert.equal([...world.stillOpen].map(({ name }) => name).join(), ''))
  await eventually(() => assert.deepEqual([...client.pendingRequests(), ...server.pendingRequests()], []))
  if (wasCut) await client.disconnect(server.id)
  if (unhandled !== null) await world.serve(unhandled)
  return { results, wasCut }
}

/** The first connection is made whole, since a first dial that fails is no cut in a session. */
async function connectThroughFaults(world, faults) {
  const plan = (index) => {
    const { direction, afterBytes, fault } = faults[index] ?? {}
    return { [direction]: afterBytes, fault }
  }
  const link = await startLink(listenAddressOf(world.server), plan)
  link.isCounting = false
  world.address = link.address
  world.client.on('session:move', link.thaw)
  await world.client.connect(link.address)
  link.isCounting = true
}

/** Gives, for each round, whether it was cut and the outcomes of each action's calls. */
export async function runProgram({ framing, warmProtocols, rounds }, way, faults) {
  const server = await createHost({ listen: [LOOPBACK], closeTimeoutMs: 0, ...(faults && HIDDEN) })
  const client = way === 'local' ? server : await createHost({ pipeline: way === 'pipelined', closeTimeoutMs: 0 })
  const world = new World(server, client, framing, way)
  try {
    if (faults) await connectThroughFaults(world, faults)
    await Promise.all(times(PROTOCOL_COUNT, (index) => world.serve(index)))
    for (const protocol of world.protocols.slice(0, warmProtocols)) await world.request(protocol, 128, 128)
    const played = []
    for (const round of rounds) played.push(await runRound(world, round))
    world.isProbing = true
    await Promise.all(world.probes.map((probe) => probe()))
    assert.deepEqual(world.faults, [])
    for (const { call, outcome, mayHaveRun, mostRuns = 1 } of played.flatMap(({ results }) => results.flat())) {
      assert.equal(typeof mayHaveRun, 'boolean')
      assert((world.runs.get(call) ?? 0) <= (mayHaveRun ? mostRuns : 0), `call ${call} ran too often for ${outcome}`)
    }
    return played.map(({ results, wasCut }) => ({
      wasCut,
      outcomes: results.map((calls) => calls.map(({ outcome }) => outcome)),
    }))
  } finally {
    await Promise.all([client, server, ...world.otherHosts].map((host) => host.close()))
    world.context.disable()
  }
}
