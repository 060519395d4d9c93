import { warn } from '../../core/warnings.ts'
import type { Roster } from '../../transports/dial/roster.ts'
import type { Reachability } from './reach-options.ts'
import '../../core/polyfill.ts'
import type { PeerId, PrivateKey } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { createLibp2p, type Libp2pOptions } from 'libp2p'
import { wholeNumber } from '../../core/checks.ts'
import type { Emitter } from '../../core/emitter.ts'
import { messageOf, PeerlineError, toPeerlineError } from '../../core/errors.ts'
import { version } from '../../core/version.ts'
import { type CallComponents, CallService } from '../../protocols/calls/service.ts'
import type { CreateServing } from '../../protocols/calls/serving.ts'
import { YamuxFactory } from '../../protocols/connection/muxer/yamux-factory.ts'
import { identifyServices } from '../../protocols/services/identify/service.ts'
import { PingService } from '../../protocols/services/ping.ts'
import { Dialer, type DialerComponents, type DialerOptions } from '../../transports/dial/dialer.ts'
import { compareForDialing } from '../../transports/dial/rank.ts'
import type { LoadSwitchboard } from '../../transports/memory/transport.ts'
import type { AddressBook } from './address-book.ts'
import type { Components, Feature } from './feature.ts'
import { memoryFeature } from './features/memory/memory.ts'
import type { BaseHost, HostEvents } from './host.ts'
import { limitConnections } from './libp2p/connection-limit.ts'
import { combineGaters } from './libp2p/gaters.ts'
import { linearBookkeeping } from './libp2p/linear-bookkeeping.ts'
import { memoryPeerStore } from './libp2p/memory-peer-store.ts'
import { outboundHandshakes } from './libp2p/outbound-handshakes.ts'
import { ownAddresses } from './libp2p/own-addresses.ts'
import { silentLogger } from './libp2p/silent-logger.ts'
import { strayTimers } from './libp2p/stray-timers.ts'
import { type BaseHostOptions, DEFAULT_HANDSHAKE_TIMEOUT_MS, DEFAULT_KEEP_ALIVE_MS } from './options.ts'
import { RunningHost } from './running-host.ts'

/** What differs between Node and a browser. */
export interface Platform extends Pick<Libp2pOptions, 'connectionEncrypters'>, Pick<DialerOptions, 'resolveDnsaddr'> {
  privateKey: PrivateKey | undefined
  listen: Multiaddr[]
  announce: Multiaddr[]
  /** The first has the platform's transports. The list is shared, since a feature may be started late. */
  features: Feature[]
  addressBook: AddressBook
  roster: Roster
  events: Emitter<HostEvents>
  isDebugging: boolean
  createServing: CreateServing
  loadSwitchboard: LoadSwitchboard
  release(): Promise<void>
}

/** Builds a host whose libp2p node is not yet started. */
export async function assembleHost(options: BaseHostOptions, platform: Platform): Promise<BaseHost> {
  const { addressBook, roster, events, release, features } = platform
  features.push(memoryFeature(addressBook, platform.loadSwitchboard), {
    services: ownServices(options),
    connectionGater: options.connectionGater,
  })
  const maxConnections = wholeNumber('maxConnections', options.maxConnections ?? 4096)
  if (platform.privateKey?.type === 'ECDSA') {
    throw new PeerlineError('invalid-argument', "a host's own key cannot be ECDSA: use Ed25519, secp256k1 or RSA")
  }
  const createCalls = (components: CallComponents & DialerComponents): CallService => {
    const { dialTimeoutMs } = options
    const knownAddresses = addressBook.get.bind(addressBook)
    const guessAddresses = (peer: PeerId): Multiaddr[] => features.flatMap((each) => each.guessAddresses?.(peer) ?? [])
    const dialer = new Dialer(components, {
      dialTimeoutMs,
      knownAddresses,
      guessAddresses,
      names: roster.namesById,
      resolveDnsaddr: platform.resolveDnsaddr,
    })
    return new CallService(components, dialer, platform.createServing, options, events)
  }
  const libp2p = await createLibp2p({
    ...libp2pOptions(options, platform, features, maxConnections),
    services: {
      memoryPeerStore,
      linearBookkeeping,
      ownAddresses,
      strayTimers,
      ...identifyServices(() => addressBook.nextSequenceNumber()),
      ping: (components) => new PingService(components),
      requestResponse: createCalls,
      ...Object.assign({}, ...features.map((feature) => feature.services)),
      // It comes last, so that a dial that it repeats passes through the features again, and gets a new local port.
      outboundHandshakes,
    },
  }).catch((error) => Promise.reject(toPeerlineError(error, 'invalid-argument', 'cannot assemble the libp2p node')))
  addressBook.watch(libp2p)
  const calls = libp2p.services.requestResponse as CallService
  limitConnections(libp2p, maxConnections, () => calls.busyPeers())
  const host = new RunningHost({ libp2p, calls, addressBook, roster, events, features, release })
  for (const { attach, onStarted } of features) {
    Object.assign(host, attach?.(host))
    if (onStarted) libp2p.addEventListener('start', onStarted, { once: true })
  }
  const reachability = (): Reachability =>
    Object.assign({ bootstrap: [], relays: [], dht: 'off' }, ...features.map((feature) => feature.reachability?.()))
  return Object.assign(host, { reachability })
}

/** libp2p does not await a factory, so one that rejects would end the process. */
function ownServices({ services = {} }: BaseHostOptions): Feature['services'] {
  const entries = Object.entries(services as Required<Feature>['services']).map(([name, create]) => [
    name,
    (components: Components) => {
      const service = create(components)
      if (service instanceof Promise) service.catch((error) => warn(`services.${name} failed: ${messageOf(error)}`))
      return service
    },
  ])
  return Object.fromEntries(entries)
}

function libp2pOptions(
  options: BaseHostOptions,
  platform: Platform,
  features: Feature[],
  maxConnections: number,
): Libp2pOptions {
  const keepAliveMs = wholeNumber('keepAliveMs', options.keepAliveMs ?? DEFAULT_KEEP_ALIVE_MS)
  const listen = features.reduce(
    (addresses, feature) => feature.adjustListen?.(addresses) ?? addresses,
    platform.listen,
  )
  return {
    start: false,
    privateKey: platform.privateKey,
    nodeInfo: { name: 'peerline', version, userAgent: `peerline/${version}` },
    logger: platform.isDebugging ? undefined : silentLogger,
    addresses: {
      listen: [...new Set(listen.map(String))],
      appendAnnounce: platform.announce.map(String),
      announceFilter: (all) => features.reduce((addresses, f) => f.filterAnnounced?.(addresses) ?? addresses, all),
    },
    transports: features.flatMap((feature) => feature.transports ?? []),
    connectionProtector: features.find((feature) => feature.connectionProtector)?.connectionProtector,
    metrics: features.find((feature) => feature.metrics)?.metrics,
    connectionGater: combineGaters(features.flatMap((feature) => feature.connectionGater ?? [])),
    connectionEncrypters: platform.connectionEncrypters,
    streamMuxers: [(components) => new YamuxFactory(components, keepAliveMs)],
    // It ends a connection for one late ping. The muxer has a keep-alive that counts any byte.
    connectionMonitor: { enabled: false },
    // These limits refuse the newcomer. The listener and `limitConnections` act before them, by dropping the idle.
    connectionManager: {
      maxConnections: maxConnections * 4,
      maxIncomingPendingConnections: 8192,
      inboundConnectionThreshold: Number.MAX_SAFE_INTEGER,
      inboundUpgradeTimeout: options.handshakeTimeoutMs ?? DEFAULT_HANDSHAKE_TIMEOUT_MS,
      addressSorter: (a, b) => Math.sign(compareForDialing(a.multiaddr, b.multiaddr)) as -1 | 0 | 1,
    },
  }
}
