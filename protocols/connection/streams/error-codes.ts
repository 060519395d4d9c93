/** The numbers with which a peer says why it reset a stream or closed a connection, as go-libp2p defines them. */
import { type ErrorCode, PeerlineError } from '../../../core/errors.ts'

/** Peerline's own, outside libp2p's range. The connection is closing, and no handler has run or will run for this stream. */
export const NOT_TAKEN = 0x504c_0001
/** The same, for this stream and for all with a higher id. */
export const NO_MORE_TAKEN = 0x504c_0002

/** For a stream: the peer is not allowed. */
export const GATED = 0x1008

const STREAM_NEGOTIATION_FAILED = 0x1001

export interface Ending {
  scope: 'stream' | 'connection'
  errorCode: number
}

/** Each number's name, and the error's code where that differs from the one for an end without a number. */
const MEANINGS: Record<Ending['scope'], Record<number, [string, ErrorCode?]>> = {
  stream: {
    [STREAM_NEGOTIATION_FAILED]: ['PROTOCOL_NEGOTIATION_FAILED'],
    4098: ['RESOURCE_LIMIT_EXCEEDED', 'throttled'],
    4099: ['RATE_LIMITED', 'throttled'],
    4100: ['PROTOCOL_VIOLATION'],
    4101: ['SUPPLANTED'],
    4102: ['GARBAGE_COLLECTED'],
    4103: ['SHUTDOWN', 'connection-closed'],
    [GATED]: ['GATED', 'refused'],
    4105: ['CODE_OUT_OF_RANGE'],
    [NOT_TAKEN]: ['CLOSING_NOT_TAKEN', 'connection-closed'],
  },
  connection: {
    1: ['YAMUX_PROTOCOL_ERROR'],
    2: ['YAMUX_INTERNAL_ERROR'],
    4096: ['PROTOCOL_NEGOTIATION_FAILED'],
    4097: ['RESOURCE_LIMIT_EXCEEDED', 'throttled'],
    4098: ['RATE_LIMITED', 'throttled'],
    4099: ['PROTOCOL_VIOLATION'],
    4100: ['SUPPLANTED'],
    4101: ['GARBAGE_COLLECTED'],
    4102: ['SHUTDOWN'],
    4103: ['GATED', 'refused'],
    4104: ['CODE_OUT_OF_RANGE'],
  },
}

/** Keyed by a stream, a muxer, or an error that reports the end of one. */
const endings = new WeakMap<object, Ending>()

/** The number 0 states no reason. */
export function noteEnding(subject: object, scope: Ending['scope'], errorCode: number): void {
  if (errorCode !== 0 && !endings.has(subject)) endings.set(subject, { scope, errorCode })
}

/** Call it just before the stream hears of its reset. libp2p's negotiation shows only the error, so that is noted too. */
export function noteReset(stream: EventTarget, errorCode: number): void {
  noteEnding(stream, 'stream', errorCode)
  stream.addEventListener('close', (event) => noteEnding((event as { error?: Error }).error ?? {}, 'stream', errorCode))
}

export const endingOf = (subject: unknown): Ending | undefined => endings.get(subject as object)

export const isNotTaken = (subject: unknown): boolean => endingOf(subject)?.errorCode === NOT_TAKEN

/** The error for what the peer said of `subject`'s end, if it said anything. */
export function statedFailure(subject: unknown, { isAgreed = true } = {}): PeerlineError | undefined {
  const ending = endingOf(subject)
  if (ending === undefined) return undefined
  const { scope, errorCode } = ending
  const isReset = scope === 'stream'
  const [errorName = 'UNKNOWN', code = isReset ? 'no-response' : 'connection-closed'] = MEANINGS[scope][errorCode] ?? []
  const isUnsupported = isReset && !isAgreed && errorCode === STREAM_NEGOTIATION_FAILED
  const event = isReset ? 'reset the stream' : 'closed the connection'
  const message = `the peer ${event} with code 0x${errorCode.toString(16)} (${errorName})`
  const error = new PeerlineError(isUnsupported ? 'unsupported-protocol' : code, message, {
    data: { scope, errorCode, errorName },
  })
  endings.set(error, ending)
  return error
}
