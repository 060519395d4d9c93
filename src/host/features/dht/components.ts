import { type AbortOptions, type Connection, KEEP_ALIVE, type Peer, type PeerId } from '@libp2p/interface'
import type { KadDHTComponents } from '@libp2p/kad-dht'
import type { Multiaddr } from '@multiformats/multiaddr'
import { isPublic } from '../../../../core/address/scope.ts'
import { RecentMap } from '../../../../core/recent-map.ts'
import { transportsOf } from '../../../../transports/dial/target.ts'
import { isInProcess } from '../../../../transports/memory/transport.ts'
import type { Components, FeatureContext } from '../../feature.ts'
import { directDialer, requireProtocol } from '../../toolkit/direct-dialer.ts'
import { override } from '../../toolkit/override.ts'

const MAX_RECORDS = 16_384
const MAX_ADDRESSES = 32
const MAX_DIALED_CONNECTIONS = 256

export interface DhtViewInit {
  protocol: string
  isPublicNetwork: boolean
  /** Whether a look-up for this peer is running. Its caller will dial the peer, so the DHT need not as well. */
  isSought(peer: PeerId): boolean
  isInTable(peer: PeerId): Promise<boolean>
  /** A server of this DHT has proved to be alive. */
  onServer(connection: Connection): void
}

/** The node as `@libp2p/kad-dht` sees it. */
export function dhtView(components: Components, context: FeatureContext, init: DhtViewInit): KadDHTComponents {
  const { connectionManager } = components
  const dial = directDialer(components, context, (address) => !init.isPublicNetwork || isPublic(address))
  // The engine never closes a connection.
  const dialed = new RecentMap<string, Connection>(MAX_DIALED_CONNECTIONS, (_id, old) => closeIfIdle(components, old))
  components.events.addEventListener('connection:close', ({ detail }) => dialed.delete(detail.id))

  async function connect(peer: PeerId, options?: AbortOptions): Promise<Connection> {
    const isNew = connectionManager.getConnections(peer).length === 0
    if (isNew && init.isSought(peer)) throw new Error('the peer is being looked up')
    const connection = await dial(peer, options)
    if (isNew || dialed.has(connection.id)) dialed.set(connection.id, connection)
    return connection
  }

  // The engine admits to its routing table whoever answers a ping, clients included.
  async function ping(peer: PeerId, options: AbortOptions = {}): Promise<number> {
    const isOnlyDiscovered = connectionManager.getConnections(peer).length === 0 && !(await init.isInTable(peer))
    // The engine pings every peer that it hears of. That makes this host easy to find, which a dial-only host need not be.
    if (isOnlyDiscovered && components.addressManager.getListenAddrs().length === 0)
      throw new Error('the peer is admitted once it has answered a query')
    const connection = await connect(peer, options)
    await requireProtocol(context, connection, init.protocol, options)
    init.onServer(connection)
    return connection.rtt ?? 0
  }

  return override(components as Components & KadDHTComponents, {
    connectionManager: override(connectionManager, {
      openStream: async (peer, protocol, options) =>
        (await connect(peer as PeerId, options)).newStream(protocol, options),
      // libp2p would resolve DNS names to answer this. An address that cannot be dialed fails in the dial anyway.
      isDialable: async () => true,
    }),
    ping: { ping } as KadDHTComponents['ping'],
    peerStore: withCurrentAddresses(components, context),
    datastore: bounded(components.datastore),
  })
}

/** Answers with the addresses that a connected peer has last stated. The peer store also holds stale ones from others. */
function withCurrentAddresses(components: Components, context: FeatureContext): Components['peerStore'] {
  const { peerStore, peerId, addressManager, connectionManager } = components
  const current = (id: PeerId): Multiaddr[] => {
    if (id.equals(peerId)) return addressManager.getAddresses()
    const identities = connectionManager.getConnections(id).flatMap((each) => context.identified(each) ?? [])
    return identities.at(-1)?.listenAddrs ?? []
  }
  const get = async (id: PeerId, options?: AbortOptions): Promise<Peer> => {
    // One provider whose record is gone would fail the whole answer.
    const record = await peerStore.get(id, options).catch(() => undefined)
    const stored = record?.addresses.map(({ multiaddr }) => multiaddr) ?? []
    const best = [current(id), stored].find(({ length }) => length > 0) ?? context.addressBook.get(id)
    const usable = transportsOf(id.toString(), best.slice(0, MAX_ADDRESSES)).filter(
      (address) => !isInProcess(address, components.transportManager),
    )
    const addresses = usable.map((multiaddr) => ({ multiaddr, isCertified: false }))
    return { id, protocols: [], metadata: new Map(), tags: new Map(), ...record, addresses }
  }
  const getInfo = async (id: PeerId, options?: AbortOptions) => ({
    id,
    multiaddrs: (await get(id, options)).addresses.map(({ multiaddr }) => multiaddr),
  })
  return override(peerStore, { get, getInfo: getInfo as typeof peerStore.getInfo })
}

/** Anyone may store records here, so at the limit each new record replaces the oldest. */
function bounded(datastore: Components['datastore']): Components['datastore'] {
  type Key = Parameters<typeof datastore.put>[0]
  const keys = new RecentMap<string, Key>(MAX_RECORDS, (_text, key) => void datastore.delete(key))
  return override(datastore, {
    put(key, value, options) {
      keys.set(key.toString(), key)
      return datastore.put(key, value, options)
    },
  })
}

function closeIfIdle({ peerStore }: Components, connection: Connection): void {
  peerStore
    .get(connection.remotePeer)
    .then(async ({ tags }) => {
      const isKept = [...tags.keys()].some((tag) => tag.startsWith(KEEP_ALIVE))
      if (!isKept && connection.streams.length === 0) await connection.close()
    })
    .catch(() => {})
}
