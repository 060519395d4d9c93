import type { Connection, Libp2p, Stream } from '@libp2p/interface'
import { PeerlineError } from '../../../core/errors.ts'
import { PIPELINE_IDS } from '../../../protocols/calls/wires/pipeline/versions.ts'

/** A pending call outweighs this many other streams, such as those of identify. */
const CALL_LOAD = 16
/** Identify and hole punching, which run on a new connection whatever it is used for. */
const HOUSEKEEPING = /^\/(ipfs\/id\/|libp2p\/dcutr)/

/**
 * Holds inbound connections to `maxConnections` by dropping an old one for each new one. libp2p refuses the new one,
 * so whoever fills the table first locks everyone else out.
 */
export function limitConnections(libp2p: Libp2p, maxConnections: number, busyPeers: () => ReadonlySet<unknown>): void {
  const bySource = new Map<string, Set<Connection>>()
  let count = 0
  libp2p.addEventListener('connection:open', ({ detail: connection }) => {
    if (connection.direction === 'outbound' || connection.status !== 'open') return
    if (count === maxConnections) {
      const error = new PeerlineError(
        'connection-closed',
        `dropped for a newer one: maxConnections is ${maxConnections}`,
      )
      leastMissed([...bySource.values()], busyPeers()).abort(error)
    }
    const source = sourceOf(connection)
    const group = bySource.get(source) ?? new Set()
    bySource.set(source, group.add(connection))
    count++
  })
  libp2p.addEventListener('connection:close', ({ detail: connection }) => {
    const source = sourceOf(connection)
    const group = bySource.get(source)
    if (group?.delete(connection)) count--
    if (group?.size === 0) bySource.delete(source)
  })
}

/**
 * Of the source that has the most connections, the oldest among the least busy. Streams do not show every call: a
 * pipeline is one stream whether it is idle or not, and a short stream is none.
 */
function leastMissed(groups: Set<Connection>[], busyPeers: ReadonlySet<unknown>): Connection {
  const largest = groups.reduce((best, group) => (group.size > best.size ? group : best))
  const loadOf = (connection: Connection): number =>
    workOf(connection).length + (busyPeers.has(connection.remotePeer.toString()) ? CALL_LOAD : 0)
  const loads = [...largest].map((connection) => ({ connection, load: loadOf(connection) }))
  return loads.reduce((best, each) => (each.load < best.load ? each : best)).connection
}

/** Whether a connection carries nothing that would be missed, given that no call is pending with its peer. */
export function isIdle(connection: Connection): boolean {
  return workOf(connection).every(({ protocol }) => HOUSEKEEPING.test(protocol))
}

function workOf({ streams }: Connection): Stream[] {
  return streams.filter(({ protocol }) => !PIPELINE_IDS.includes(protocol))
}

function sourceOf({ remoteAddr }: Connection): string {
  return remoteAddr.getComponents()[0]?.value ?? ''
}
