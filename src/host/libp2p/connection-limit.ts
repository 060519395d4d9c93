import type { Connection, Libp2p } from '@libp2p/interface'
import { PeerlineError } from '../../../core/errors.ts'

/**
 * Holds inbound connections to `maxConnections` by dropping an old one for each new one. libp2p refuses the new one,
 * so whoever fills the table first locks everyone else out.
 */
export function limitConnections(libp2p: Libp2p, maxConnections: number): void {
  const bySource = new Map<string, Set<Connection>>()
  let count = 0
  libp2p.addEventListener('connection:open', ({ detail: connection }) => {
    if (connection.direction === 'outbound' || connection.status !== 'open') return
    if (count === maxConnections) {
      const error = new PeerlineError(
        'connection-closed',
        `dropped for a newer one: maxConnections is ${maxConnections}`,
      )
      leastMissed([...bySource.values()]).abort(error)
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

/** Of the source that has the most connections, the oldest among those with the fewest streams. */
function leastMissed(groups: Set<Connection>[]): Connection {
  const largest = groups.reduce((best, group) => (group.size > best.size ? group : best))
  return [...largest].reduce((best, connection) =>
    connection.streams.length < best.streams.length ? connection : best,
  )
}

function sourceOf({ remoteAddr }: Connection): string {
  return remoteAddr.getComponents()[0]?.value ?? ''
}
