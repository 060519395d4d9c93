import type { ConnectionGater, PrivateKey } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Libp2pOptions } from 'libp2p'
import type { PeerlineError } from '../../core/errors.ts'
import type { Target } from '../../transports/dial/target.ts'
import type { AddressBook } from './address-book.ts'
import type { BaseHost } from './host.ts'

/** What an optional part of the host is given before the libp2p node exists. */
export interface FeatureContext {
  /** The home folder, already locked. */
  home: string | undefined
  privateKey: PrivateKey
  addressBook: AddressBook
  /** Reports a failed write in the background, as the host's `storage:failure` event. */
  onStorageFailure(error: PeerlineError): void
}

/** What an optional part adds to the host. Its code is imported only when its option is set. */
export interface Feature<Members = object>
  extends Pick<Libp2pOptions, 'services' | 'transports' | 'peerDiscovery' | 'connectionProtector' | 'metrics'> {
  /** A connection is denied if any feature's gater denies it. */
  connectionGater?: ConnectionGater
  adjustListen?(addresses: Multiaddr[]): Multiaddr[]
  filterAnnounced?(addresses: Multiaddr[]): Multiaddr[]
  /** Translates another kind of name for a peer into a target. */
  aliasOf?(name: string): Target | undefined
  /** The members that the feature adds to the host. The node is built, and starts after this call. */
  attach?(host: BaseHost): Members
  /** Runs when `close()` is called, before requests drain and while connections are open. */
  onClosing?(): void | Promise<void>
}
