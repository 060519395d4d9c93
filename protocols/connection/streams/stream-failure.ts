import type { Connection, Stream } from '@libp2p/interface'
import { PeerlineError } from '../../../core/errors.ts'
import { statedFailure } from './error-codes.ts'

/** A relay starts its clock before we do, and states whole seconds. */
const SLACK_SECONDS = 2
/** js-libp2p's relay states its limit in milliseconds. No shorter one than this is taken for such a slip. */
const MIN_MISSTATED_LIMIT = 3000

/** Why a stream that is no longer open ended early. */
export function streamFailure(stream: Stream): PeerlineError {
  return statedFailure(stream) ?? endedEarly(stream.status === 'reset')
}

/** The error for a connection that the peer closed with an error code. libp2p does not type the field of its muxer. */
export function statedClose(connection: Connection): PeerlineError | undefined {
  return statedFailure((connection as { muxer?: unknown }).muxer)
}

/** The error for a stream that the peer reset, or else whose connection ended. */
export function endedEarly(isReset: boolean): PeerlineError {
  if (isReset) return new PeerlineError('no-response', 'the peer reset the stream')
  return new PeerlineError('connection-closed', 'the connection closed before the exchange was over')
}

/** Turns `connection-closed` into `relay-limit` where a relay's allowance ran out. Other errors pass. */
export function blameRelay(error: PeerlineError, connection: Connection): PeerlineError {
  if (error.code !== 'connection-closed' || connection.limits === undefined) return error
  const limit = connection.limits.bytes === 0n ? 'bytes' : isOutOfTime(connection) ? 'time' : undefined
  if (limit === undefined) return error
  const details = { cause: error, data: { limit } }
  return new PeerlineError('relay-limit', `the relay closed the connection at its limit of ${limit}`, details)
}

function isOutOfTime({ limits, timeline }: Connection): boolean {
  if (limits?.seconds === undefined) return false
  const ageMs = Date.now() - timeline.open
  const stated = limits.seconds + ageMs / 1000
  return limits.seconds <= SLACK_SECONDS || (stated >= MIN_MISSTATED_LIMIT && Math.abs(stated - ageMs) < 1000)
}

export function closedInHandshake(): PeerlineError {
  return new PeerlineError('connection-closed', 'the connection closed during the handshake')
}
