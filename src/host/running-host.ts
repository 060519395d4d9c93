import type { Connection, Libp2p, PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { invalidArgument, wholeNumber } from '../../core/checks.ts'
import type { Emitter } from '../../core/emitter.ts'
import { PeerlineError, toPeerlineError } from '../../core/errors.ts'
import { checkEventName } from '../../core/known-names.ts'
import { checkTypes } from '../../core/option-kinds.ts'
import { withTimeout } from '../../core/signals.ts'
import { type Directory, NO_DIRECTORY } from '../../protocols/calls/outbound.ts'
import type { CallService } from '../../protocols/calls/service.ts'
import { PING_TIMEOUT_MS, ping } from '../../protocols/services/ping.ts'
import { withPeerId } from '../../transports/dial/address.ts'
import type { Roster } from '../../transports/dial/roster.ts'
import { parseTarget, peerOf, type Target, transportsOf } from '../../transports/dial/target.ts'
import type { AddressBook } from './address-book.ts'
import type { Feature } from './feature.ts'
import { type Addresses, type BaseHost, HOST_EVENTS, type HostEvents, WAIT_OPTIONS, type WaitOptions } from './host.ts'

/** How long a peer gets to confirm that it has all our data, when no request was running. */
const CLOSE_CONNECTION_MS = 1000

export interface HostParts {
  libp2p: Libp2p
  calls: CallService
  addressBook: AddressBook
  roster: Roster
  events: Emitter<HostEvents>
  features: Feature[]
  /** Runs last on closing. */
  release(): Promise<void>
}

/** The implementation of {@link BaseHost}. */
export class RunningHost implements BaseHost {
  readonly libp2p: Libp2p
  readonly handle: BaseHost['handle']
  readonly unhandle: BaseHost['unhandle']
  readonly serve: BaseHost['serve']
  readonly client: BaseHost['client']
  readonly request: BaseHost['request']
  readonly stream: BaseHost['stream']
  readonly #parts: HostParts
  readonly #aliases: NonNullable<Feature['aliasOf']>[]
  #closing: Promise<void> | undefined

  constructor(parts: HostParts) {
    const { libp2p, calls, events, features } = parts
    this.#parts = parts
    this.#aliases = features.flatMap(({ aliasOf }) => aliasOf ?? [])
    this.libp2p = libp2p
    calls.useDirectory({
      roster: parts.roster,
      unalias: (target) => this.#unalias(target),
      // A feature attaches `findPeers` after this constructor, on platforms that have a DHT.
      findPeers: (protocol) => (this as Partial<Directory>).findPeers?.(protocol) ?? NO_DIRECTORY.findPeers(protocol),
    })
    this.handle = calls.handle
    this.unhandle = calls.unhandle
    this.serve = calls.serve
    this.request = calls.request
    this.stream = calls.stream
    this.client = calls.client
    for (const name of ['connection:open', 'connection:close'] as const) {
      libp2p.addEventListener(name, ({ detail }) => events.emit(name, detail))
    }
  }

  get id(): PeerId {
    return this.libp2p.peerId
  }

  get addresses(): Multiaddr[] {
    const unannounced = this.#parts.features.flatMap((feature) => feature.unannounced?.() ?? [])
    return [...this.libp2p.getMultiaddrs(), ...unannounced.map((address) => withPeerId(address, String(this.id)))]
  }

  get peers(): PeerId[] {
    return this.libp2p.getPeers().filter((peer) => this.isConnected(peer))
  }

  async connect(target: Target, options: WaitOptions = {}): Promise<Connection> {
    checkTypes('connect', options, WAIT_OPTIONS)
    const { signal, timeoutMs } = options
    if (this.#closing) throw new PeerlineError('host-closed', 'the host is closed')
    const parsed = parseTarget(this.#unalias(target))
    const connect = (bound?: AbortSignal): Promise<Connection> => this.#parts.calls.dialer.connect(parsed, bound)
    if (timeoutMs === undefined) return connect(signal)
    return withTimeout('the dial', wholeNumber('timeoutMs', timeoutMs), signal, connect)
  }

  async disconnect(peer: Target): Promise<void> {
    const id = this.#find(peer)?.remotePeer ?? parseTarget(this.#unalias(peer)).peer
    if (id === undefined) return
    this.#parts.calls.endSessions(({ remotePeer }) => remotePeer.equals(id))
    await closeAll(this.libp2p.getConnections(id), CLOSE_CONNECTION_MS)
  }

  isConnected(peer: Target): boolean {
    return this.#find(peer) !== undefined
  }

  async ping(target: Target, options: WaitOptions = {}): Promise<number> {
    checkTypes('ping', options, WAIT_OPTIONS)
    const { signal, timeoutMs = PING_TIMEOUT_MS } = options
    return withTimeout('the ping', wholeNumber('timeoutMs', timeoutMs), signal, async (bound) =>
      ping(await this.connect(target, { signal: bound }), bound),
    )
  }

  pendingRequests(peer?: Target): ReturnType<BaseHost['pendingRequests']> {
    return this.#parts.calls.pendingRequests(peer)
  }

  sessions(): ReturnType<BaseHost['sessions']> {
    return this.#parts.calls.sessions.list()
  }

  addAddresses(target: Target, given?: Addresses): void {
    const peer = peerOf(this.#unalias(target))
    this.#parts.addressBook.add(
      peer,
      given === undefined ? parseTarget(this.#unalias(target)).addresses : readAddresses(peer, given),
    )
  }

  async removeAddresses(target: Target, given?: Addresses): Promise<void> {
    const peer = peerOf(this.#unalias(target))
    const addresses = given === undefined ? parseTarget(this.#unalias(target)).addresses : readAddresses(peer, given)
    const removesAll = given === undefined && addresses.length === 0
    const shouldStay = (address: Multiaddr): boolean => !removesAll && !addresses.some((each) => each.equals(address))
    this.#parts.addressBook.filter(peer, shouldStay)
    const record = await this.libp2p.peerStore.get(peer).catch(() => undefined)
    if (record === undefined) return
    const stored = transportsOf(
      peer.toString(),
      record.addresses.map(({ multiaddr }) => multiaddr),
    )
    await this.libp2p.peerStore.patch(peer, { multiaddrs: stored.filter(shouldStay) })
  }

  addressesOf(peer: Target): Multiaddr[] {
    const id = peerOf(this.#unalias(peer)).toString()
    return this.#parts.addressBook.get(id).map((address) => withPeerId(address, id))
  }

  on<Name extends keyof HostEvents>(name: Name, listener: (event: HostEvents[Name]) => void): () => void {
    checkEventName('a host', name, HOST_EVENTS)
    return this.#parts.events.on(name, listener)
  }

  close(): Promise<void> {
    this.#closing ??= this.#close()
    return this.#closing
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  async #close(): Promise<void> {
    const { calls, features, release } = this.#parts
    const deadline = performance.now() + (calls.pendingRequests().length > 0 ? calls.closeTimeoutMs : 0)
    try {
      await Promise.allSettled([calls.beforeStop(), ...features.map(async ({ onClosing }) => onClosing?.())])
      await closeAll(this.libp2p.getConnections(), Math.max(CLOSE_CONNECTION_MS, deadline - performance.now()))
      await this.libp2p.stop()
    } catch (error) {
      throw toPeerlineError(error, 'host-closed', 'a service failed to stop')
    } finally {
      await release()
    }
  }

  #find(peer: Target): Connection | undefined {
    return this.#parts.calls.dialer.find(parseTarget(this.#unalias(peer)))
  }

  #unalias(target: Target): Target {
    if (typeof target !== 'string') return target
    for (const aliasOf of this.#aliases) {
      const known = aliasOf(target.trim())
      if (known !== undefined) return known
    }
    return this.#parts.roster.unalias(target)
  }
}

/** The addresses without their peer id. One that names another peer is an error. */
function readAddresses(peer: PeerId, given: Addresses): Multiaddr[] {
  return [given].flat().flatMap((address) => {
    const { addresses } = parseTarget([`/p2p/${peer}`, address])
    if (addresses.length === 0) throw invalidArgument('an address', 'more than a peer id', String(address))
    return addresses
  })
}

/** Closes gracefully what can be closed in time, and resets the rest. */
async function closeAll(connections: Connection[], timeoutMs: number): Promise<void> {
  const close = (connection: Connection): Promise<void> =>
    withTimeout('closing', timeoutMs, undefined, (signal) => connection.close({ signal })).catch((error) =>
      connection.abort(error),
    )
  await Promise.all(connections.map(close))
}
