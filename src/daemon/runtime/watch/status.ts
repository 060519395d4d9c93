import type { Connection, PeerId } from '@libp2p/interface'
import { withTimeout } from '../../../../core/signals.ts'
import { version } from '../../../../core/version.ts'
import { ping } from '../../../../protocols/services/ping.ts'
import type { ConnectionInfo, KeptPeer, Status } from '../../model/schemas.ts'
import { rosterOf } from '../members.ts'
import { describeConnection } from '../operations.ts'
import type { RunningDaemon } from '../running-daemon.ts'

const PING_TIMEOUT_MS = 1000
/** However often the list is asked for, a connection is pinged no more often than this. */
const PING_GAP_MS = 10_000
const MAX_PINGS_AT_ONCE = 256

const pingedAt = new WeakMap<Connection, number>()

export function statusOf(daemon: RunningDaemon): Status {
  const { host, declared, state, startedAt, requests, urls } = daemon
  const { bootstrap, relays, dht } = host.reachability()
  return {
    id: host.id.toString(),
    version,
    pid: process.pid,
    state,
    startedAt,
    addresses: host.addresses.map(String),
    ...urls,
    peers: host.libp2p.getPeers().length,
    traffic: { sentBytes: 0, receivedBytes: 0, ...host.traffic },
    requests: requests.totals,
    protocols: requests.list(),
    handlers: declared.list('serve'),
    tunnels: declared.list('expose', 'forward'),
    members: [...rosterOf(host).namesById].map(([id, name]) => ({ name, id, isConnected: host.isConnected(id) })),
    kept: keptPeersOf(daemon),
    bootstrap: bootstrap.map(withIdAsText),
    relays: relays.map(withIdAsText),
    dht,
    certificate: host.autoTls?.status(),
    fileCertificate: daemon.certificateFiles?.status(),
  }
}

export function keptPeersOf({ host }: RunningDaemon): KeptPeer[] {
  return host.kept.list().map(withIdAsText)
}

const withIdAsText = <Entry extends { peer: PeerId }>(entry: Entry) => ({ ...entry, peer: entry.peer.toString() })

/** Describes connections, after pinging those whose round trip has not been measured recently. */
export async function measureConnections(connections: Connection[]): Promise<ConnectionInfo[]> {
  const now = performance.now()
  const stale = connections.filter((connection) => now - (pingedAt.get(connection) ?? -PING_GAP_MS) >= PING_GAP_MS)
  const pings = stale.slice(0, MAX_PINGS_AT_ONCE).map((connection) => {
    pingedAt.set(connection, now)
    return withTimeout('the ping', PING_TIMEOUT_MS, undefined, (signal) => ping(connection, signal))
  })
  await Promise.allSettled(pings)
  return connections.map(describeConnection)
}
