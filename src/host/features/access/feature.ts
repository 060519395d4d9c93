import type { Connection, PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { PeerlineError } from '../../../../core/errors.ts'
import { ADDRESS, BOOLEAN, BYTES, either, listOf, type OptionKinds, STRING } from '../../../../core/option-kinds.ts'
import { warn } from '../../../../core/warnings.ts'
import { readAddress } from '../../../../transports/dial/address.ts'
import { isName, type Roster } from '../../../../transports/dial/roster.ts'
import { resolveMultiaddr } from '../../../../transports/dns/resolve.ts'
import type { ResolverLike } from '../../../../transports/dns/resolver.ts'
import type { Feature } from '../../feature.ts'
import type { ReachOptions } from '../../reach-options.ts'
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
interface RelatedOptions extends Pick<ReachOptions, 'relay' | 'bootstrap'> {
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
export async function accessFeature(
  options: AccessOptions & RelatedOptions,
  roster: Roster,
): Promise<Feature<AccessMembers>> {
  const lists = peerListsFeature(
    options,
    (address) => resolveMultiaddr(address, { resolver: options.resolver }),
    roster,
  )
  const counter = options.countTraffic ? new TrafficCounter() : undefined
  return {
    ...lists,
    connectionProtector: await protectorFor(options),
    metrics: counter && (() => counter.metrics),
    filterAnnounced: announceFilter(options.announceOnly, options.announceExcept),
    attach(host) {
      const { kept, setAccess } = lists.attach(host)
      if (options.allow || options.deny) void warnOfBlocked(options, lists, host.id)
      return {
        kept,
        setAccess: (given) => setAccess(given).then(() => warnOfBlocked(options, lists, host.id)),
        traffic: counter?.total,
        trafficOf: (connection) => counter?.of(connection),
      }
    },
  }
}

/** The lists hold for dials too, which users seldom expect of a host's own relays and bootstrap peers. */
async function warnOfBlocked(options: RelatedOptions, { connectionGater }: Feature, ownId: PeerId): Promise<void> {
  for (const option of ['relay', 'bootstrap'] as const) {
    const entries = options[option]
    for (const entry of typeof entries === 'object' ? entries : []) {
      if (isName(entry) || `${entry}`.endsWith(`${ownId}`)) continue
      if (!(await connectionGater?.denyDialMultiaddr?.(readAddress(entry)))) continue
      warn(`allow or deny shuts out ${entry}, which is in ${option}. Admit it there, or use membersOnly`)
    }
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
