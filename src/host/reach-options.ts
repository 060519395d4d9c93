import type { PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { BOOLEAN, either, exactly, NUMBER, type OptionKinds, optionsOf, STRING } from '../../core/option-kinds.ts'
import { ADDRESSES, type WaitOptions } from './host.ts'

/** How a host finds peers, and is reached from behind a NAT. Each part is off, and not loaded, unless asked for. */
export interface ReachOptions {
  /** Peers to stay connected to, as multiaddrs that end in a peer id. Peerline has no built-in list. */
  bootstrap?: readonly (Multiaddr | string)[]
  /** Joins a Kademlia DHT through the connected peers, so that a peer id alone is a target. */
  dht?: boolean | DhtOptions
  /** Announces this host on the LAN by multicast DNS, and learns the addresses of the peers there. */
  mdns?: boolean
  /**
   * Keeps a slot on circuit relays, so that others can reach this host. A list names the relays, and `true` picks up to
   * two among the peers that this host has dialed. Dialing through a relay needs no option.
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
  /**
   * Dials QUIC addresses. Listening on one turns this on. It needs the optional package `@chainsafe/libp2p-quic`. Where
   * that is missing, `true` fails the start, and `'auto'` passes QUIC addresses over.
   */
  quic?: boolean | 'auto'
}

export const REACH_OPTIONS: OptionKinds<ReachOptions> = {
  bootstrap: ADDRESSES,
  dht: either(BOOLEAN, optionsOf<DhtOptions>({ network: STRING, mode: STRING })),
  mdns: BOOLEAN,
  relay: either(BOOLEAN, ADDRESSES),
  relayServer: either(
    BOOLEAN,
    optionsOf<RelayServerOptions>({
      for: exactly('members'),
      maxReservations: NUMBER,
      maxReservationsPerIp: NUMBER,
      maxCircuitsPerPeer: NUMBER,
      maxDurationMs: NUMBER,
      maxBytes: NUMBER,
    }),
  ),
  autonat: BOOLEAN,
  upnp: BOOLEAN,
  holePunch: BOOLEAN,
  quic: either(BOOLEAN, exactly('auto')),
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
   * host has a public address. Where the network is your own and no bootstrap peer is public, any address will do.
   */
  mode?: 'auto' | 'client' | 'server'
}

/** What a relay grants. `Infinity` turns a limit off. */
export interface RelayServerOptions {
  /** Gives slots to members only. By default nothing then limits the slots, or a connection's time and bytes. */
  for?: 'members'
  /** Peers that may hold a slot at once. Default 128. */
  maxReservations?: number
  /** Of those, how many may come from one IP address. Default 16. */
  maxReservationsPerIp?: number
  /** Relayed connections that one peer may have opened at once, plus a second to each peer. Default 16. */
  maxCircuitsPerPeer?: number
  /** How long a relayed connection may last, rounded up to whole seconds. Default 2 minutes. */
  maxDurationMs?: number
  /** How much a relayed connection may carry each way. Default 16 MiB. */
  maxBytes?: number
}

/** How a host is joined to its network at one moment. After a `lastError` it tries again by itself. */
export interface Reachability {
  bootstrap: { peer: PeerId; isConnected: boolean; lastError?: string }[]
  relays: { peer: PeerId; hasSlot: boolean; lastError?: string }[]
  dht: 'off' | 'client' | 'server'
}

/** What a host offers for finding peers. */
export interface ReachMembers {
  /**
   * Lists this host in the DHT as a server of the protocol, and keeps it listed until `unadvertise` or `close`. If it
   * cannot be listed within `timeoutMs` (default 60 s), it rejects and stops trying.
   */
  advertise(protocol: { readonly id: string } | string, options?: WaitOptions): Promise<void>
  /** Stops renewing a listing. A DHT cannot take one back, so it lasts up to 48 hours more. */
  unadvertise(protocol: { readonly id: string } | string): Promise<void>
  /**
   * Other peers that have advertised the protocol, up to `limit` (default 20). Some may be gone. After `timeoutMs`
   * (default 60 s) it gives those found so far, and rejects if there are none.
   */
  findPeers(protocol: { readonly id: string } | string, options?: WaitOptions & { limit?: number }): Promise<PeerId[]>
  /** The state of the bootstrap peers, the relay slots and the DHT. */
  reachability(): Reachability
}
