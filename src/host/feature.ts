import type {
  ComponentLogger,
  Connection,
  ConnectionGater,
  IdentifyResult,
  Libp2pEvents,
  NodeInfo,
  PeerId,
  PrivateKey,
  Transport,
  TypedEventTarget,
  Upgrader,
} from '@libp2p/interface'
import type { AddressManager, RandomWalk, Registrar } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Libp2pOptions } from 'libp2p'
import type { PeerlineError } from '../../core/errors.ts'
import type { DialerComponents, DialerOptions } from '../../transports/dial/dialer.ts'
import type { Roster } from '../../transports/dial/roster.ts'
import type { Target } from '../../transports/dial/target.ts'
import type { AddressBook } from './address-book.ts'
import type { BaseHost, HostEvents } from './host.ts'
import type { Reachability } from './reach-options.ts'

/** The parts of a libp2p node that features draw on. */
export interface Components extends DialerComponents {
  addressManager: AddressManager
  datastore: NonNullable<Libp2pOptions['datastore']>
  events: TypedEventTarget<Libp2pEvents>
  logger: ComponentLogger
  nodeInfo: NodeInfo
  privateKey: PrivateKey
  randomWalk: RandomWalk
  registrar: Registrar
  upgrader: Upgrader
}

/** What the features of one host share. It exists before the libp2p node does. */
export interface FeatureContext extends Pick<DialerOptions, 'dialTimeoutMs' | 'resolveDnsaddr'> {
  /** The home folder, already locked. A browser has none. */
  home?: string
  addressBook: AddressBook
  roster: Roster
  /** Aborts when `close()` is called. Housekeeping ends here. */
  closing: AbortSignal
  /** Aborts once requests have drained. Until then they may need a look-up or a relay. */
  stopping: AbortSignal
  /** The latest that identify has said on a connection. */
  identified(connection: Connection): IdentifyResult | undefined
  /** The announced addresses that AutoNAT has yet to confirm. It sets `has`, and the DHT sets `onChange`. */
  addressDoubts: { has(address: Multiaddr): boolean; onChange?(): void }
  /** Reports a failed write in the background, as the host's `storage:failure` event. */
  onStorageFailure(error: PeerlineError): void
  onRelayLimit?(event: HostEvents['relay:limit']): void
}

/** What an option adds to the host. */
export interface Feature<Members = unknown> extends Pick<Libp2pOptions, 'connectionProtector' | 'metrics'> {
  services?: Record<string, (components: Components) => unknown>
  transports?: ((components: Components) => Transport)[]
  /** A connection is denied if any feature's gater denies it. */
  connectionGater?: ConnectionGater
  adjustListen?(addresses: Multiaddr[]): Multiaddr[]
  filterAnnounced?(addresses: Multiaddr[]): Multiaddr[]
  /** Where a peer might be of which only the id is known. These are tried last. */
  guessAddresses?(peer: PeerId): Multiaddr[]
  /** Addresses that belong in `host.addresses`, and that no peer is told. */
  unannounced?(): Multiaddr[]
  /** Translates another kind of name for a peer into a target. */
  aliasOf?(name: string): Target | undefined
  /** Takes slots on further relays, and waits a bounded time for them. */
  addRelays?(relays: PeerId[]): Promise<void>
  /** Gives up a slot that `addRelays` took. */
  deleteRelay?(relay: PeerId): void
  /** The feature's part of `host.reachability()`. */
  reachability?(): Partial<Reachability>
  /** The members that the feature adds to the host. The node is built, and starts after this call. */
  attach?(host: BaseHost): Members
  /** Runs once the host listens. */
  onStarted?(): void
  /** Runs when `close()` is called, before requests drain and while connections are open. */
  onClosing?(): void | Promise<void>
}

/** Imports a feature's code, by the option that asks for it. */
export type FeatureList<Options> = {
  [Option in keyof Options]?: () => Promise<{
    createFeature(options: Options, context: FeatureContext): Feature | Promise<Feature>
  }>
}
