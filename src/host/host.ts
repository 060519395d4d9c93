import type { Connection, Libp2p, PeerId, ServiceMap } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { PeerlineError } from '../../core/errors.ts'
import type { EventNames } from '../../core/known-names.ts'
import { ADDRESS, listOf, NUMBER, type OptionKinds, SIGNAL } from '../../core/option-kinds.ts'
import type { RequestResponse } from '../../protocols/calls/api.ts'
import { REQUEST_EVENTS, type RequestEvents, type SessionInfo } from '../../protocols/calls/definition/events.ts'
import type { CircuitLimit } from '../../protocols/services/circuit.ts'
import type { Target } from '../../transports/dial/target.ts'
import type { FileLimit } from '../../transports/sockets/options.ts'

/** What a host reports through {@link BaseHost.on}. */
export interface HostEvents extends RequestEvents {
  'connection:open': Connection
  'connection:close': Connection
  /** A peer has joined, or was added or renamed. */
  'member:add': { name: string; id: PeerId }
  'member:remove': { name: string; id: PeerId }
  /** A write of peers, members or signed addresses failed in the background. The old file is intact. */
  'storage:failure': PeerlineError
  /** Accepted sockets are being dropped to stay within `ulimit -n`. It comes at most once a minute. */
  'file-limit': FileLimit
  /** A circuit that this host relays is at or near a limit. `max` is that limit, in bytes or milliseconds. */
  'relay:limit': CircuitLimit & { max: number; from: PeerId; to: PeerId }
}

export const HOST_EVENTS: EventNames<HostEvents> = {
  'connection:open': true,
  'connection:close': true,
  ...REQUEST_EVENTS,
  'member:add': true,
  'member:remove': true,
  'storage:failure': true,
  'file-limit': true,
  'relay:limit': true,
}

/** One multiaddr or several, as objects or strings. */
export type Addresses = Multiaddr | string | readonly (Multiaddr | string)[]

export const ADDRESSES = listOf(ADDRESS, 'multiaddrs')

/** Bounds a wait. */
export interface WaitOptions {
  signal?: AbortSignal
  timeoutMs?: number
}

export const WAIT_OPTIONS: OptionKinds<WaitOptions> = { signal: SIGNAL, timeoutMs: NUMBER }

/** What a host offers everywhere, browsers included. Every failure is a `PeerlineError`. */
export interface BaseHost<Services extends ServiceMap = ServiceMap> extends RequestResponse, AsyncDisposable {
  readonly id: PeerId
  /** Where others can dial this host. Each ends in `/p2p/<id>`. */
  readonly addresses: Multiaddr[]
  /** The peers with an open connection to this host, each once. */
  readonly peers: PeerId[]
  /** The node underneath, for all that the host does not wrap. Its `services` are typed from the option of that name. */
  readonly libp2p: Libp2p<Services & ServiceMap>
  /** Gives an open connection to the peer, dialing if there is none. */
  connect(target: Target, options?: WaitOptions): Promise<Connection>
  /** Closes every connection to the peer. Its pending requests fail with `connection-closed`. */
  disconnect(peer: Target): Promise<void>
  isConnected(peer: Target): boolean
  /** The time of one round trip in milliseconds, not counting any dial. */
  ping(target: Target, options?: WaitOptions): Promise<number>
  /** Notes addresses that end in a peer's id, so that the id alone reaches it. They last in `home`. */
  addAddresses(target: Target): void
  /** Notes addresses of `peer`. They need not end in its id. */
  addAddresses(peer: Target, addresses: Addresses): void
  /** Forgets the given addresses, or for a bare peer id all of them. */
  removeAddresses(target: Target): Promise<void>
  /** Forgets these addresses of `peer`, and no others. */
  removeAddresses(peer: Target, addresses: Addresses): Promise<void>
  /** The addresses that were added for a peer or learned by dialing it. */
  addressesOf(peer: Target): Multiaddr[]
  /** Where the calls with Peerline peers run, or wait for a path. */
  sessions(): SessionInfo[]
  /** Calls `listener` for each event of that name, until the returned function is called. */
  on<Name extends keyof HostEvents>(name: Name, listener: (event: HostEvents[Name]) => void): () => void
  /** Lets running requests finish for up to `closeTimeoutMs`, then releases everything. Safe to call twice. */
  close(): Promise<void>
}
