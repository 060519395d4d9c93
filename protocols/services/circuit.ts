import type { Stream } from '@libp2p/interface'
import { PeerlineError } from '../../core/errors.ts'
import { write } from '../connection/streams/flow-control.ts'
import { StreamReader } from '../connection/streams/stream-reader.ts'

/** How long the other direction may go on once one has ended. */
const LINGER_MS = 5000
/** Peerline hosts leave a circuit before its limit of bytes, and end what would pass it themselves. */
const NEAR_LIMIT_SHARE = 2 / 3

/** A circuit has been closed at a limit, or has carried two thirds of its bytes. */
export interface CircuitLimit {
  limit: 'bytes' | 'time'
  isReached: boolean
}

/**
 * Carries a relayed connection at the pace of its slower end, until it is over. Like go-libp2p's relay it forwards
 * exactly `maxBytes` each way and then closes, so both ends can count that the limit was the cause. It never rejects.
 */
export async function carryCircuit(
  one: Stream,
  other: Stream,
  { maxBytes, maxDurationMs }: { maxBytes: number; maxDurationMs: number },
  onLimit?: (event: CircuitLimit) => void,
): Promise<void> {
  const end = (): void => {
    for (const stream of [one, other]) stream.abort(new PeerlineError('relay-limit', 'the circuit is over'))
  }
  const onTimeUp = (): void => {
    onLimit?.({ limit: 'time', isReached: true })
    end()
  }
  const onBytes = (isReached: boolean): void => onLimit?.({ limit: 'bytes', isReached })
  const timers = Number.isFinite(maxDurationMs) ? [setTimeout(onTimeUp, maxDurationMs)] : []
  const directions = [forward(one, other, maxBytes, onBytes), forward(other, one, maxBytes, onBytes)]
  try {
    await Promise.race(directions)
    timers.push(setTimeout(end, LINGER_MS))
    await Promise.all(directions)
  } catch {
    // One end was reset, which the other learns below.
  } finally {
    for (const timer of timers) clearTimeout(timer)
    end()
  }
}

async function forward(
  from: Stream,
  to: Stream,
  maxBytes: number,
  onLimit: (isReached: boolean) => void,
): Promise<void> {
  const reader = new StreamReader(from)
  const nearBytes = maxBytes * (1 - NEAR_LIMIT_SHARE)
  for (let leftBytes = maxBytes; leftBytes > 0; ) {
    const chunk = await reader.read()
    if (chunk === undefined) break
    await write(to, chunk.subarray(0, leftBytes))
    const wasNear = leftBytes <= nearBytes
    leftBytes -= chunk.length
    if (leftBytes <= 0 || (!wasNear && leftBytes <= nearBytes)) onLimit(leftBytes <= 0)
  }
  await to.close()
}
