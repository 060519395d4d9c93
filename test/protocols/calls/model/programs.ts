/** The programs that the model test draws. A program is a few rounds, and the actions of a round start in one tick. */
import fc from 'fast-check'

const KIB = 1024
export const MAX_REQUEST_BYTES = 300 * KIB
export const MAX_RESPONSE_BYTES = 400 * KIB
/** Every message starts with its call's number and the size of the reply that it asks for. */
export const LABEL_BYTES = 8
export const PROTOCOL_COUNT = 40
const MAX_BURST_BYTES = 2048 * KIB

const around = (...thresholds) => thresholds.flatMap((bytes) => [bytes - 1, bytes, bytes + 1])
const sizesUpTo = (limit) =>
  fc.constantFrom(LABEL_BYTES, 128, 8 * KIB, 100_000, ...around(4 * KIB, 64 * KIB, 256 * KIB, limit))
const requestBytes = sizesUpTo(MAX_REQUEST_BYTES)
const replyBytes = sizesUpTo(MAX_RESPONSE_BYTES)
const protocol = fc.oneof(fc.nat(2), fc.nat(PROTOCOL_COUNT - 1))

/** Keeps a burst of large messages short, so that a program stays quick. */
const bounded = (action) => {
  const largest = Math.max(action.requestBytes ?? 0, action.replyBytes ?? 0)
  return { ...action, count: Math.min(action.count, Math.floor(MAX_BURST_BYTES / largest)) }
}
const action = (kind, fields) => fc.record({ kind: fc.constant(kind), ...fields }, { noNullPrototype: true })

const burst = action('burst', {
  protocol,
  count: fc.constantFrom(1, 40, 300),
  requestBytes,
  replyBytes,
  hasMetadata: fc.boolean(),
}).map(bounded)
const spread = action('spread', { count: fc.constantFrom(1, 35) })
const abort = action('abort', {
  count: fc.constantFrom(1, 60),
  requestBytes: fc.constantFrom(128, 8000, 100_000),
  when: fc.constantFrom('at once', 'next tick', 'running'),
  isWarm: fc.constantFrom(true, true, false),
})
const retry = action('retry', { failures: fc.nat(2), retries: fc.nat(2), idempotent: fc.boolean() })
const stream = action('stream', {
  count: fc.constantFrom(0, 1, 50),
  replyBytes,
  leaveAfter: fc.option(fc.integer({ min: 1, max: 3 })),
}).map(bounded)
/** `endsWith` is what the source does after its messages. A two-way call has each of them echoed. */
const upload = action('upload', {
  isDuplex: fc.boolean(),
  count: fc.constantFrom(0, 1, 50),
  requestBytes,
  endsWith: fc.constantFrom('end', 'end', 'throw', 'abort'),
}).map(bounded)
const slowReader = action('slowReader', { replyBytes: fc.constantFrom(128, 4 * KIB) })
const setLimits = action('setLimits', { protocol, maxInFlight: fc.constantFrom(32, 33, 10_000) })

/** `thenIt` is what the source does after its messages, and `fate` is what becomes of the call. */
const source = action('source', {
  isDuplex: fc.boolean(),
  sourceKind: fc.constantFrom('generator', 'iterator', 'node', 'web', 'call'),
  count: fc.constantFrom(1, 20),
  thenIt: fc.constantFrom('ends', 'fails', 'stalls'),
  fate: fc.constantFrom(
    'served',
    'served',
    'served',
    'answered early',
    'unhandled',
    'refused',
    'undialable',
    'aborted before',
  ),
})
/** A Node stream that fails before anything has read it, as that of a missing file does. */
const missingFile = action('missingFile', { isDuplex: fc.boolean() })
/** The handler gives a source that goes quiet, and the caller leaves. */
const subscription = action('subscription', {
  sourceKind: fc.constantFrom('generator', 'iterator', 'node', 'web', 'events'),
  count: fc.nat(2),
  leavesBy: fc.constantFrom('return', 'return', 'throw', 'destroy'),
  when: fc.constantFrom('unstarted', 'at once', 'next turn', 'between messages', 'waiting'),
  isIntercepted: fc.boolean(),
})
const interceptor = action('interceptor', {
  side: fc.constantFrom('inbound', 'outbound'),
  shape: fc.constantFrom('single', 'stream', 'upload', 'duplex'),
  does: fc.constantFrom('throws first', 'throws meanwhile', 'answers meanwhile', 'repeats', 'goes on too late'),
})
const slowUploads = action('slowUploads', { count: fc.constantFrom(6, 10) })
const closing = action('closing', { isGraceful: fc.boolean(), afterRuns: fc.integer({ min: 1, max: 40 }) })

const actions = fc.oneof(
  { arbitrary: burst, weight: 12 },
  ...[source, interceptor].map((arbitrary) => ({ arbitrary, weight: 9 })),
  { arbitrary: subscription, weight: 6 },
  { arbitrary: closing, weight: 2 },
  ...[missingFile, slowUploads].map((arbitrary) => ({ arbitrary, weight: 1 })),
  ...[abort, upload].map((arbitrary) => ({ arbitrary, weight: 3 })),
  ...[retry, stream, setLimits].map((arbitrary) => ({ arbitrary, weight: 2 })),
  ...[spread, slowReader].map((arbitrary) => ({ arbitrary, weight: 1 })),
)

const round = fc.record(
  {
    /** A protocol that is taken out of service before the round, and put back after it. */
    unhandled: fc.option(fc.nat(2), { freq: 2 }),
    actions: fc.array(actions, { minLength: 1, maxLength: 8 }),
    /** Cuts the connection when this many handlers of the round have started. */
    cutAfter: fc.oneof({ arbitrary: fc.constant(null), weight: 5 }, fc.integer({ min: 1, max: 30 })),
  },
  { noNullPrototype: true },
)

/** What breaks one connection. Below some 1,500 bytes it falls in a handshake: that of TLS, or that of the resumption. */
const fault = fc.record(
  {
    direction: fc.constantFrom('up', 'down'),
    afterBytes: fc.oneof(fc.nat(2000), fc.nat(20_000), fc.nat(600_000)),
    /** A half fault stops one direction and tells neither end. What it held arrives after the session has moved. */
    fault: fc.oneof({ arbitrary: fc.constant('reset'), weight: 9 }, fc.constant('half')),
  },
  { noNullPrototype: true },
)

export const programs = fc.record(
  {
    framing: fc.constantFrom('eof', 'varint'),
    /** How many protocols have been called before the first round. The others meet their first use in it. */
    warmProtocols: fc.constantFrom(0, 3, 3),
    rounds: fc.array(round, { minLength: 1, maxLength: 4 }),
    /** For the run over a link that breaks: the faults of its first connections. */
    faults: fc.array(fault, { minLength: 1, maxLength: 3 }),
  },
  { noNullPrototype: true },
)
