import type { Connection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { PeerlineError } from '../../../../core/errors.ts'
import { ADDRESS, BOOLEAN, BYTES, either, listOf, type OptionKinds, STRING } from '../../../../core/option-kinds.ts'
import { resolveMultiaddr } from '../../../../transports/dns/resolve.ts'
import type { ResolverLike } from '../../../../transports/dns/resolver.ts'
import type { Feature } from '../../feature.ts'
import { announceFilter } from './announce-filter.ts'
import { PEER_LIST_OPTIONS, type PeerListMembers, type PeerListOptions, peerListsFeature } from './peer-lists.ts'
import { readSwarmKey } from './swarm-key.ts'
import { type Traffic, TrafficCounter } from './traffic.ts'

/** Whom a host talks to, whom it stays connected to, and what it tells of itself. */
export interface AccessOptions extends PeerListOptions {
  /** Announces only the addresses that lie in one of these IP ranges or start with one of these multiaddrs. */
  announceOnly?: readonly (Multiaddr | string)[]
  /** Announces none of the addresses that lie in one of these IP ranges or start with one of these multiaddrs. */
  announceExcept?: readonly (Multiaddr | string)[]
  /** Joins a private network: 32 bytes, or the text of a Kubo `swarm.key`. Only peers with the same key connect. */
  preSharedKey?: Uint8Array | string
  /** Counts bytes in `host.traffic`. Default `false`. */
  countTraffic?: boolean
}

const PATTERNS = listOf(ADDRESS, 'IP ranges and multiaddrs')

export const ACCESS_OPTIONS: OptionKinds<AccessOptions> = {
  ...PEER_LIST_OPTIONS,
  announceOnly: PATTERNS,
  announceExcept: PATTERNS,
  preSharedKey: either(BYTES, STRING),
  countTraffic: BOOLEAN,
}

/** The host's other options that bear on access. */
interface RelatedOptions {
  listen?: readonly (Multiaddr | string)[]
  quic?: boolean | 'auto'
  resolver?: ResolverLike
}

/** Merged into `Host`. */
export interface AccessMembers extends PeerListMembers {
  /** Present if the `countTraffic` option is set. */
  readonly traffic?: Readonly<Traffic>
  /** The bytes of one connection, if the `countTraffic` option is set. Relayed and QUIC connections have none. */
  trafficOf(connection: Connection): Readonly<Traffic> | undefined
}

/** `createHost` calls this for every host. */
export async function accessFeature(options: AccessOptions & RelatedOptions): Promise<Feature<AccessMembers>> {
  const lists = peerListsFeature(options, (address) => resolveMultiaddr(address, { resolver: options.resolver }))
  const counter = options.countTraffic ? new TrafficCounter() : undefined
  return {
    ...lists,
    connectionProtector: await protectorFor(options),
    metrics: counter && (() => counter.metrics),
    filterAnnounced: announceFilter(options.announceOnly, options.announceExcept),
    attach: (host) => ({
      ...lists.attach(host),
      traffic: counter?.total,
      trafficOf: (connection) => counter?.of(connection),
    }),
  }
}

async function protectorFor({
  preSharedKey,
  quic,
  listen = [],
}: AccessOptions & RelatedOptions): Promise<Feature['connectionProtector']> {
  if (preSharedKey === undefined) return undefined
  if (quic === true || listen.some((address) => String(address).includes('/quic'))) {
    throw new PeerlineError('invalid-argument', 'QUIC cannot be part of a private network: it would bypass the key')
  }
  const key = readSwarmKey(preSharedKey)
  const { privateNetwork } = await import('../../../../protocols/connection/security/private-network.ts')
  return () => privateNetwork(key)
}
