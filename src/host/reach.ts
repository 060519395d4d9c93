import type { Multiaddr } from '@multiformats/multiaddr'
import type { Feature, FeatureContext } from './feature.ts'

/** How a host finds peers, and is reached from behind a NAT. Each part is off, and not loaded, unless asked for. */
export interface ReachOptions {
  /** Peers to stay connected to, as multiaddrs that end in a peer id. Peerline has no built-in list. */
  bootstrap?: readonly (Multiaddr | string)[]
  /** Joins a Kademlia DHT through the connected peers, so that a peer id alone is a target. */
  dht?: boolean | DhtOptions
  /** Announces this host on the LAN by multicast DNS, and learns the addresses of the peers there. */
  mdns?: boolean
  /**
   * Dials through circuit relays, and keeps a slot on some so that others can reach this host. A list names the relays
   * to keep a slot on, and an empty one only dials. `true` picks up to two among the peers that this host has dialed.
   */
  relay?: boolean | readonly (Multiaddr | string)[]
  /** Relays connections for other peers, within limits. */
  relayServer?: boolean | RelayServerOptions
  /** Has peers dial back to confirm this host's public addresses, and does the same for them. */
  autonat?: boolean
  /** Asks the LAN's router to forward the ports that this host listens on. */
  upnp?: boolean
  /** Tries to replace each relayed connection with a direct one (DCUtR). It needs `relay`. */
  holePunch?: boolean
  /** Dials QUIC addresses. Listening on one turns this on. It needs the optional package `@chainsafe/libp2p-quic`. */
  quic?: boolean
}

/** Which DHT to join, and in what role. */
export interface DhtOptions {
  /**
   * `'public'` is the IPFS network, `/ipfs/kad/1.0.0`. Any other name is a network of your own, `/<name>/kad/1.0.0`,
   * in which private addresses count too. Default `'peerline'`.
   */
  network?: string
  /**
   * A server answers the queries of others, so they must be able to dial it. `'auto'`, the default, serves while this
   * host has a public address that is not a relay's.
   */
  mode?: 'auto' | 'client' | 'server'
}

/** What a relay grants. */
export interface RelayServerOptions {
  /** Peers that may hold a slot at once. Default 128. */
  maxReservations?: number
  /** Relayed connections that one peer may have opened at once. Default 16. */
  maxCircuitsPerPeer?: number
  /** How long a relayed connection may last, in whole seconds' worth of milliseconds. Default 2 minutes. */
  maxDurationMs?: number
  /** How much a relayed connection may carry. Default 16 MiB. */
  maxBytes?: number
}

/** Merged into `Host`. */
export type ReachMembers = object

/** `createHost` calls this for every host. It gives `undefined` where the feature is off. */
export async function reachFeature(
  _options: ReachOptions,
  _context: FeatureContext,
): Promise<Feature<ReachMembers> | undefined> {
  return undefined
}
