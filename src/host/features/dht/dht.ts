import { type Connection, type PeerId, type PeerInfo, type PeerRouting, peerRoutingSymbol } from '@libp2p/interface'
import { kadDHT, passthroughMapper, removePrivateAddressesMapper } from '@libp2p/kad-dht'
import type { Multiaddr } from '@multiformats/multiaddr'
import { isPublic } from '../../../../core/address/scope.ts'
import { invalidArgument, oneOf } from '../../../../core/checks.ts'
import { PeerlineError } from '../../../../core/errors.ts'
import { withTimeout } from '../../../../core/signals.ts'
import { isRelayed } from '../../../../transports/dial/address.ts'
import type { ParsedTarget } from '../../../../transports/dial/target.ts'
import type { Components, Feature, FeatureContext } from '../../feature.ts'
import type { DhtOptions, ReachMembers, ReachOptions } from '../../reach-options.ts'
import { boundDiscoveredPeers } from '../../toolkit/discovered-peers.ts'
import { peerList } from '../../toolkit/kept-peers.ts'
import { override } from '../../toolkit/override.ts'
import { Advertisements, type JoinedDht } from './advertisements.ts'
import { dhtView } from './components.ts'
import { type DhtEngine, lookUp } from './look-up.ts'

/** The first address that a look-up finds may be out of date, so other nodes get this long to add theirs. */
const SECOND_OPINION_MS = 100
const LOOKUP_TIMEOUT_MS = 60_000
const NETWORK_NAME = /^[\w.-]{1,64}(\/[\w.-]{1,64}){0,3}$/

type RoutingDht = DhtEngine & { [peerRoutingSymbol]: PeerRouting }

interface Settings extends Required<DhtOptions> {
  bootstrap: ParsedTarget[]
  mdns: boolean
}

/** Kademlia, on `@libp2p/kad-dht`. */
export function createFeature(options: ReachOptions, context: FeatureContext): Feature<Partial<ReachMembers>> {
  const settings = readSettings(options)
  let dht: Dht
  let adverts: Advertisements
  function service(components: Components): RoutingDht {
    dht = new Dht(components, context, settings)
    adverts = new Advertisements(dht, components, context)
    return dht.service
  }
  return {
    services: { dht: service },
    onStarted: () => dht.chooseMode(),
    attach: () => ({
      advertise: (protocol, wait) => adverts.advertise(protocol, wait),
      unadvertise: (protocol) => adverts.unadvertise(protocol),
      findPeers: (protocol, wait) => adverts.findPeers(protocol, wait),
    }),
    reachability: () => ({ dht: dht.engine.getMode() }),
  }
}

function readSettings({ dht, bootstrap, mdns = false }: ReachOptions): Settings {
  const { network = 'peerline', mode = 'auto' } = typeof dht === 'object' ? dht : {}
  if (!NETWORK_NAME.test(network))
    throw invalidArgument('dht.network', '"public" or a name of letters, digits, dots and dashes', network)
  oneOf('dht.mode', mode, ['auto', 'client', 'server'])
  return { network, mode, bootstrap: peerList('bootstrap', bootstrap), mdns }
}

class Dht implements JoinedDht {
  readonly engine: RoutingDht
  /** The engine, with a look-up that does not stop at the first answer. */
  readonly service: RoutingDht
  onChange: (() => void) | undefined
  readonly #components: Components
  readonly #context: FeatureContext
  readonly #settings: Settings
  readonly #needsPublicAddress: boolean
  readonly #sought = new Set<{ peer: PeerId }>()
  readonly #servers = new Set<Connection>()
  #hasMetServer = false
  #rejoining: AbortController | undefined

  constructor(components: Components, context: FeatureContext, settings: Settings) {
    const { network, mode, bootstrap } = settings
    const isPublicNetwork = network === 'public'
    const protocol = `/${isPublicNetwork ? 'ipfs' : network}/kad/1.0.0`
    this.#components = components
    this.#context = context
    this.#settings = settings
    this.#needsPublicAddress = isPublicNetwork || bootstrap.some(({ addresses }) => addresses.some(isPublic))
    const view = dhtView(components, context, {
      protocol,
      isPublicNetwork,
      isSought: (peer) => [...this.#sought].some((entry) => entry.peer.equals(peer)),
      isInTable: async (peer) => (await this.engine.routingTable.find(peer)) !== undefined,
      onServer: (connection) => this.#meet(connection),
    })
    this.engine = kadDHT({
      protocol,
      clientMode: mode !== 'server',
      peerInfoMapper: isPublicNetwork ? removePrivateAddressesMapper : passthroughMapper,
      initialQuerySelfInterval: 0,
      // About as many questions at once as go-libp2p asks. The engine's default is a hundred.
      alpha: 4,
      disjointPaths: 3,
    })(view) as RoutingDht
    const router = override(this.engine[peerRoutingSymbol], {
      findPeer: (peer, { signal } = {}) => this.#findPeer(peer, signal),
    })
    this.service = override(this.engine, { [peerRoutingSymbol]: router })
    boundDiscoveredPeers(components)
    this.#watch(protocol)
  }

  get isAlone(): boolean {
    return !this.#hasMetServer
  }

  get isFirst(): boolean {
    return this.#settings.bootstrap.every(({ peer }) => this.#components.peerId.equals(peer))
  }

  get expectsPeers(): boolean {
    return this.#settings.mdns || !this.isFirst || this.#components.connectionManager.getConnections().length > 0
  }

  /** Serves while others can dial this host. The engine's own rule accepts only a public address. */
  chooseMode(): void {
    if (this.#settings.mode !== 'auto' || this.#context.closing.aborted) return
    const isDialable = (address: Multiaddr): boolean =>
      !isRelayed(address) &&
      (!this.#needsPublicAddress || (isPublic(address) && !this.#context.addressDoubts.has(address)))
    const canServe = this.#components.addressManager.getAddresses().some(isDialable)
    // A failure leaves the mode as it was, and the next change of address tries again.
    this.engine.setMode(canServe ? 'server' : 'client').catch(() => {})
  }

  #watch(protocol: string): void {
    const { events, addressManager } = this.#components
    let announced = ''
    this.#context.addressDoubts.onChange = () => this.chooseMode()
    events.addEventListener('self:peer:update', () => {
      const addresses = addressManager.getAddresses().join()
      if (addresses === announced) return
      announced = addresses
      this.chooseMode()
      this.#rejoin()
      this.onChange?.()
    })
    events.addEventListener('peer:identify', ({ detail: { connection, protocols } }) => {
      if (connection.direct && protocols.includes(protocol)) this.#meet(connection)
    })
    events.addEventListener('connection:close', ({ detail }) => this.#servers.delete(detail))
  }

  #meet(server: Connection): void {
    if (server.status !== 'open') return
    const wasCutOff = this.#servers.size === 0
    this.#servers.add(server)
    if (wasCutOff) this.#rejoin()
    this.#hasMetServer = true
    if (wasCutOff) this.onChange?.()
  }

  /**
   * Looks up this host's own id, which the engine does only every few minutes. That connects it to the nodes that
   * others ask for it, and so tells them its addresses. A new look-up replaces one that is running.
   */
  #rejoin(): void {
    if (!this.#hasMetServer) return
    this.#rejoining?.abort()
    const rejoining = new AbortController()
    this.#rejoining = rejoining
    const key = this.#components.peerId.toMultihash().bytes
    withTimeout('rejoining', LOOKUP_TIMEOUT_MS, this.#context.closing, async () => {
      for await (const _event of this.engine.getClosestPeers(key, { signal: rejoining.signal }));
    })
      .catch(() => {})
      .finally(() => rejoining.abort())
  }

  /** The look-up ends soon after it finds an address that is new to this host, or when the closest nodes have answered. */
  async #findPeer(id: PeerId, signal: AbortSignal | undefined): Promise<PeerInfo> {
    if (this.isAlone && !this.expectsPeers) throw new PeerlineError('dial-failed', 'this host knows no node of the DHT')
    const record = await this.#components.peerStore.get(id).catch(() => undefined)
    const stored = record?.addresses.map(({ multiaddr }) => multiaddr) ?? []
    const known = new Set([...stored, ...this.#context.addressBook.get(id)].map(String))
    const found = new Map<string, Multiaddr>()
    const enough = Promise.withResolvers<void>()
    const query = new AbortController()
    let timer: ReturnType<typeof setTimeout> | undefined
    const onAddress = (address: Multiaddr): void => {
      found.set(String(address), address)
      if (!known.has(String(address))) timer ??= setTimeout(enough.resolve, SECOND_OPINION_MS)
    }
    const collect = (): Promise<void> => lookUp(this.engine, id, query.signal, onAddress)
    const entry = { peer: id }
    this.#sought.add(entry)
    try {
      await withTimeout('the look-up', LOOKUP_TIMEOUT_MS, signal, () => Promise.race([collect(), enough.promise]))
    } finally {
      this.#sought.delete(entry)
      clearTimeout(timer)
      query.abort()
    }
    if (found.size === 0) throw new PeerlineError('dial-failed', 'no node of the DHT knows the peer')
    return { id, multiaddrs: [...found.values()] }
  }
}
