/** A relay states what is left of a circuit's limits. These remember what they were at first. */
import type { Connection } from '@libp2p/interface'

/** A session leaves a circuit when only this share of its time or bytes is left. */
const LEAVE_AT = 0.3

const firstLimits = new WeakMap<Connection, { bytes: number | undefined; seconds: number | undefined }>()

/** Call it as the connection opens. */
export function noteLimits(connection: Connection): void {
  const { limits } = connection
  if (limits === undefined || firstLimits.has(connection)) return
  firstLimits.set(connection, {
    bytes: limits.bytes === undefined ? undefined : Number(limits.bytes),
    seconds: limits.seconds,
  })
}

export function limitBytesOf(connection: Connection): number | undefined {
  return firstLimits.get(connection)?.bytes
}

export function isNearLimit(connection: Connection): boolean {
  const first = firstLimits.get(connection)
  if (first === undefined) return false
  const { bytes, seconds } = connection.limits ?? {}
  return Number(bytes) < LEAVE_AT * Number(first.bytes) || Number(seconds) < LEAVE_AT * Number(first.seconds)
}
