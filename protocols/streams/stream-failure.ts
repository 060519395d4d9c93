import type { Connection, Stream } from '@libp2p/interface'
import { PeerlineError } from '../../core/errors.ts'

/** A relay counts from before we do, and includes bytes that we never see. */
const RELAY_SLACK = { seconds: 2, bytes: 512n * 1024n }

/** Why a stream that is no longer open ended early. */
export function streamFailure(stream: Stream): PeerlineError {
  if (stream.status === 'reset') return new PeerlineError('no-response', 'the peer reset the stream')
  return new PeerlineError('connection-closed', 'the connection closed before the exchange was over')
}

/** Turns `connection-closed` into `relay-limit` where a relay's allowance ran out. Other errors pass. */
export function blameRelay(error: PeerlineError, { limits }: Connection): PeerlineError {
  if (error.code !== 'connection-closed' || limits === undefined) return error
  const isOutOfTime = limits.seconds !== undefined && limits.seconds <= RELAY_SLACK.seconds
  const isOutOfBytes = limits.bytes !== undefined && limits.bytes <= RELAY_SLACK.bytes
  if (!isOutOfTime && !isOutOfBytes) return error
  const limit = isOutOfTime ? 'time' : 'bytes'
  return new PeerlineError('relay-limit', `the relay closed the connection at its limit of ${limit}`, { cause: error })
}
