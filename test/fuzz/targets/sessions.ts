/** The records of a session, at the serving end and at the calling end, over several paths. */
import assert from 'node:assert/strict'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { Emitter } from '../../../core/emitter.ts'
import { BytePool } from '../../../protocols/calls/limits/byte-pool.ts'
import { Sessions } from '../../../protocols/calls/session/sessions.ts'
import { hello, RecordType, record } from '../../support/raw-pipeline.ts'
import { refusal } from '../engine.ts'
import { MemoryStream } from '../memory-stream.ts'
import { EDGE_NUMBERS, mutateBytes, mutateList } from '../mutate.ts'
import { peer } from '../samples.ts'

const { WELCOME, UNKNOWN, DATA, PING, END } = RecordType
/** Each byte tells its own offset, so that a byte that is lost, repeated or moved shows. */
const BYTES = Buffer.from(Array.from({ length: 3000 }, (_, offset) => offset % 251))
const OWN_BYTES = 100

/** A host's sessions, whose pipelines only write a little and note what they get. It can dial nobody. */
function startSessions() {
  const connection = {
    remotePeer: peer,
    direct: true,
    status: 'open',
    timeline: { open: 0 },
    remoteAddr: { getComponents: () => [] },
  }
  const [pool, outcomes, received] = [new BytePool(1 << 20), [], []]
  const sessions = new Sessions({
    resumeMs: 60_000,
    maxWaitingBytes: 1 << 20,
    dialer: { find() {}, connect: () => new Promise(() => {}) },
    pool,
    events: new Emitter(),
    libp2p: { events: new EventTarget(), connectionManager: { getConnections: () => [connection] } },
  })
  const create = (carrier) => {
    const chunks = received[received.push([]) - 1]
    const onEnd = (error) => error && outcomes.push(refusal(error))
    carrier.listen({ onData: (chunk) => chunks.push(Buffer.from(chunk)), onRoom() {}, onEnd })
    queueMicrotask(() => carrier.write(BYTES.subarray(0, OWN_BYTES)))
    return { callCount: 1, boundBytes: 0, calls: () => [], writer: { flushControl() {} } }
  }
  const finish = async (isHonest) => {
    sessions.end(() => true)
    await nextTurn()
    assert.equal(pool.usedBytes, 0)
    for (const bytes of received.map((chunks) => Buffer.concat(chunks))) {
      if (isHonest) assert(bytes.equals(BYTES.subarray(0, bytes.length)), 'the bytes changed')
      if (bytes.equals(BYTES)) outcomes.push('whole')
    }
    return outcomes
  }
  return { sessions, connection, create, finish }
}

/** What an honest peer sends on one path: data from some offset that has arrived, up to where the path is cut. */
function honestRecords(random, from, isLast) {
  const records = []
  const end = isLast ? BYTES.length : from + random.below(BYTES.length - from + 1)
  for (let offset = random.below(from + 1); offset < end; ) {
    const body = BYTES.subarray(offset, Math.min(end, offset + 1 + random.below(900)))
    records.push({ type: DATA, value: offset, body })
    if (random.chance(0.2)) records.push({ type: random.pick([PING, 77]) })
    offset += body.length
  }
  return { records, end }
}

function onWire(random, records, isHonest) {
  const changed = (each = { type: END }) => {
    const field = random.pick(['type', 'value', 'received', 'length'])
    return [{ ...each, [field]: random.pick([random.below(7), random.pick(EDGE_NUMBERS)]) }]
  }
  const chosen = isHonest ? records : mutateList(random, records, changed).slice(0, 60)
  return Buffer.concat(chosen.map(({ type, ...fields }) => record(type, fields)))
}

const sessionServer = {
  name: 'session-server',
  quickCases: 300,
  reaches: [/whole/, /a gap/, /never sent/, /HELLO/, /peer closed/],
  async run(random) {
    const { sessions, connection, create, finish } = startSessions()
    const [isHonest, pathCount, refusals] = [random.chance(0.3), 1 + random.below(4), []]
    for (let [path, from] = [0, 0]; path < pathCount; path++) {
      const stream = new MemoryStream()
      const { records, end } = honestRecords(random, from, path === pathCount - 1)
      const greeting = isHonest || random.chance(0.7) ? hello(1, path) : mutateBytes(random, hello(1, random.below(3)))
      sessions.accept(stream, connection, create)
      await stream.feed(random, Buffer.concat([greeting, onWire(random, records, isHonest)]))
      refusals.push(...stream.refusals)
      if (random.chance(0.7)) stream.end(random)
      from = end
    }
    const outcomes = await finish(isHonest)
    if (isHonest) assert(outcomes.includes('whole'), 'an honest peer lost bytes')
    return [...outcomes, ...refusals]
  },
}

const sessionCaller = {
  name: 'session-caller',
  quickCases: 300,
  reaches: [/whole/, /a gap/, /never sent/, /restarted/, /peer closed/],
  async run(random) {
    const { sessions, connection, create, finish } = startSessions()
    const [isHonest, pathCount] = [random.chance(0.3), 1 + random.below(4)]
    const streams = [new MemoryStream('outbound')]
    const open = async () => ({ stream: streams[streams.push(new MemoryStream('outbound')) - 1], isLazy: false })
    sessions.open({ stream: streams[0], isLazy: false }, connection, open, create)
    for (let [path, from] = [0, 0]; path < Math.min(pathCount, streams.length); path++) {
      const { records, end } = honestRecords(random, from, path === pathCount - 1)
      const answer = isHonest || random.chance(0.8) ? { type: WELCOME, value: 1 } : { type: UNKNOWN }
      await streams[path].feed(random, onWire(random, [answer, ...records], isHonest))
      streams[path].end(random)
      await nextTurn()
      from = end
    }
    const outcomes = await finish(isHonest)
    if (isHonest) assert(outcomes.includes('whole'), 'an honest peer lost bytes')
    return outcomes
  },
}

export default [sessionServer, sessionCaller]
