/** Warnings that name a relay's limit, and the flag that sets it. */
import { PeerlineError } from '../../../../core/errors.ts'
import type { CircuitLimit } from '../../../../protocols/services/circuit.ts'
import type { HostEvents } from '../../../host/host.ts'
import { formatBytes, formatSpan } from '../../model/figures.ts'
import type { Journal } from './journal.ts'

const FLAGS = { bytes: '--relay-max-bytes', time: '--relay-max-duration' }

/** For the relay's own log. */
export function logRelayLimit(journal: Journal, { limit, isReached, max, from, to }: HostEvents['relay:limit']): void {
  const amount = limit === 'bytes' ? `${formatBytes(max)} each way` : formatSpan(max)
  const event = isReached ? 'was closed at' : 'is near'
  const message = `the circuit from ${from} to ${to} ${event} the limit of ${amount} (${FLAGS[limit]})`
  journal.record('warn', 'relay:limit', message, { limit, isReached, from: `${from}`, to: `${to}` })
}

/** For an end of the circuit. It gives `undefined` unless a relay's limit is behind `error`. */
export function describeRelayLimit(error: unknown): string | undefined {
  if (!(error instanceof PeerlineError)) return undefined
  const limit = error.code === 'relay-limit' ? (error.data as Partial<CircuitLimit> | undefined)?.limit : undefined
  if (limit === undefined) return describeRelayLimit(error.cause)
  return `${error.message}. On a Peerline relay, ${FLAGS[limit]} sets that limit, and "none" lifts it`
}
