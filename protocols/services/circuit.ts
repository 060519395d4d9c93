import type { Stream } from '@libp2p/interface'
import { PeerlineError } from '../../core/errors.ts'
import { write } from '../connection/streams/flow-control.ts'
import { StreamReader } from '../connection/streams/stream-reader.ts'

/** How long the other direction may go on once one has ended. */
const LINGER_MS = 5000

/**
 * Carries a relayed connection at the pace of its slower end, until it is over. Like go-libp2p's relay it forwards
 * exactly `maxBytes` each way and then closes, so both ends can count that the limit was the cause. It never rejects.
 */
export async function carryCircuit(
  one: Stream,
  other: Stream,
  { maxBytes, maxDurationMs }: { maxBytes: number; maxDurationMs: number },
): Promise<void> {
  const end = (): void => {
    for (const stream of [one, other]) stream.abort(new PeerlineError('relay-limit', 'the circuit is over'))
  }
  const timers = Number.isFinite(maxDurationMs) ? [setTimeout(end, maxDurationMs)] : []
  const directions = [forward(one, other, maxBytes), forward(other, one, maxBytes)]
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

async function forward(from: Stream, to: Stream, maxBytes: number): Promise<void> {
  const reader = new StreamReader(from)
  for (let leftBytes = maxBytes; leftBytes > 0; ) {
    const chunk = await reader.read()
    if (chunk === undefined) break
    await write(to, chunk.subarray(0, leftBytes))
    leftBytes -= chunk.length
  }
  await to.close()
}
