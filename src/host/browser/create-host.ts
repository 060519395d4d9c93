import type { ServiceMap, Transport } from '@libp2p/interface'
import { type WebSocketsComponents, webSockets } from '@libp2p/websockets'
import type { Multiaddr } from '@multiformats/multiaddr'
import { Emitter } from '../../../core/emitter.ts'
import { PeerlineError } from '../../../core/errors.ts'
import { BOOLEAN, either, type OptionKinds, STRING } from '../../../core/option-kinds.ts'
import { servingOnDemand } from '../../../protocols/calls/serving-on-demand.ts'
import { framedNoise } from '../../../protocols/connection/security/noise.ts'
import { readAddress } from '../../../transports/dial/address.ts'
import { Roster } from '../../../transports/dial/roster.ts'
import { withWholeWrites } from '../../../transports/sockets/whole-writes.ts'
import { AddressBook } from '../address-book.ts'
import { assembleHost } from '../assemble.ts'
import type { Feature, FeatureList } from '../feature.ts'
import {
  PEER_LIST_OPTIONS,
  type PeerListMembers,
  type PeerListOptions,
  peerListsFeature,
} from '../features/access/peer-lists.ts'
import type { HostWithMembers, MemberOptions } from '../features/members/contract.ts'
import { ADDRESSES, type BaseHost, type HostEvents } from '../host.ts'
import { startFailure } from '../libp2p/own-addresses.ts'
import { loadFeatures } from '../load-features.ts'
import { BASE_OPTIONS, type BaseHostOptions, readHostOptions } from '../options.ts'
import type { ReachMembers, ReachOptions } from '../reach-options.ts'

/** What {@link createHost} takes in a browser. With none, the host only dials, has a new key, and contacts nobody unasked. */
export interface HostOptions<Services extends ServiceMap = ServiceMap>
  extends BaseHostOptions<Services>,
    MemberOptions,
    PeerListOptions,
    Pick<ReachOptions, 'relay'> {
  /** A name under which the key and the members last, in this origin's IndexedDB. One tab uses it at a time. */
  home?: string
  /** A page can listen only on `/memory/NAME`, where other hosts of the same page reach it. */
  listen?: readonly (Multiaddr | string)[]
}

/** A started libp2p node in a browser. */
export interface Host<Services extends ServiceMap = ServiceMap>
  extends BaseHost<Services>,
    HostWithMembers,
    PeerListMembers,
    Pick<ReachMembers, 'reachability'> {}

const HOST_OPTIONS: OptionKinds<HostOptions> = {
  ...BASE_OPTIONS,
  ...PEER_LIST_OPTIONS,
  relay: either(BOOLEAN, ADDRESSES),
  home: STRING,
  membersOnly: BOOLEAN,
  listen: ADDRESSES,
}
const NODE_ONLY_OPTIONS = ['autoTls', 'tls', 'trustedRoots', 'resolver', 'preSharedKey']
const loadMembers = () => import('./parts/members.ts')
/** A list of its own, since a bundler follows every import in Node's. */
const FEATURES: FeatureList<HostOptions> = {
  membersOnly: loadMembers,
  relay: () => import('./parts/relay.ts'),
  transports: () => import('./parts/webrtc.ts'),
}
const loadCircuits = () => import('./parts/circuits.ts')

/** Starts a host that dials WS and WSS addresses with Noise. If that fails, nothing is left open. */
export function createHost<Services extends ServiceMap = ServiceMap>(
  options?: HostOptions<Services>,
): Promise<Host<Services>>
export async function createHost(unchecked: HostOptions = {}): Promise<Host> {
  const misplaced = NODE_ONLY_OPTIONS.find((name) => (unchecked as Record<string, unknown>)?.[name] !== undefined)
  if (misplaced) throw new PeerlineError('invalid-argument', `${misplaced} is not available in a browser`)
  const options = readHostOptions(unchecked, HOST_OPTIONS)
  const listen = (options.listen ?? []).map((address) => readAddress(address))
  if (!listen.every((address) => String(address).startsWith('/memory/'))) {
    throw new PeerlineError('invalid-argument', 'listen is not available in a browser, but for /memory addresses')
  }
  const dialing = {
    addressBook: new AddressBook(),
    roster: new Roster(),
    resolveDnsaddr: () => Promise.reject(new Error('a browser cannot look up dnsaddr records')),
  }
  const home =
    options.home === undefined
      ? undefined
      : await (await import('./parts/home.ts')).openHome(options.home, options.privateKey)
  const release = async (): Promise<void> => home?.close()
  let host: BaseHost | undefined
  try {
    const features: Feature[] = [
      { transports: [browserSockets] },
      // A page cannot look names up. This gater also replaces libp2p's, which refuses plain and private addresses.
      peerListsFeature(options, async () => [], dialing.roster),
    ]
    const events = new Emitter<HostEvents>()
    const context = { ...dialing, dialTimeoutMs: options.dialTimeoutMs, onStorageFailure() {} }
    await loadFeatures(FEATURES, options, context, loadCircuits, features, {
      load: loadMembers,
      store: home?.members,
      events,
    })
    host = await assembleHost(options, {
      ...dialing,
      privateKey: home?.privateKey ?? options.privateKey,
      listen,
      announce: [],
      connectionEncrypters: [framedNoise()],
      features,
      events,
      isDebugging: false,
      release,
      createServing: (init) => servingOnDemand(init, () => import('./parts/serving.ts')),
      loadSwitchboard: () => import('./parts/switchboard.ts'),
    })
    await host.libp2p.start()
    return host as Host
  } catch (error) {
    await (host?.close() ?? release()).catch(() => {})
    throw startFailure(error)
  }
}

function browserSockets(components: WebSocketsComponents): Transport {
  const transport = webSockets()(components)
  const dial = transport.dial.bind(transport)
  transport.dial = (address, options) => dial(address, { ...options, upgrader: withWholeWrites(options.upgrader) })
  return transport
}
