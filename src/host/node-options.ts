import type { ServiceMap } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import {
  BOOLEAN,
  BYTES,
  either,
  listOf,
  NETWORK_ID,
  NUMBER,
  type OptionKinds,
  objectWith,
  optionsOf,
  STRING,
} from '../../core/option-kinds.ts'
import { RESOLVER, type ResolverLike } from '../../transports/dns/resolver.ts'
import type { TlsCertificate } from '../../transports/sockets/certificates.ts'
import { SOCKET_OPTIONS, type SocketOptions } from '../../transports/sockets/options.ts'
import { ACCESS_OPTIONS, type AccessOptions } from './features/access/feature.ts'
import type { AutoTlsHostOptions } from './features/autotls/feature.ts'
import type { MemberOptions } from './features/members/contract.ts'
import type { SignedAddressOptions } from './features/signed-addresses/contract.ts'
import { SWARM_OPTIONS, type SwarmOptions } from './features/swarm/contract.ts'
import { ADDRESSES } from './host.ts'
import { BASE_OPTIONS, type BaseHostOptions } from './options.ts'
import { REACH_OPTIONS, type ReachOptions } from './reach-options.ts'

/** What `createHost` takes. With none, the host only dials, has a new key, and contacts nobody unasked. */
export interface HostOptions<Services extends ServiceMap = ServiceMap>
  extends BaseHostOptions<Services>,
    AccessOptions,
    AutoTlsHostOptions,
    MemberOptions,
    ReachOptions,
    SocketOptions {
  /** Multiaddrs to listen on. TCP, WS and WSS addresses with the same IP and port, even port 0, share one socket. */
  listen?: readonly (Multiaddr | string)[]
  /** Further addresses at which this host can be reached, such as a forwarded port or a DNS name. */
  announce?: readonly (Multiaddr | string)[]
  /** A folder in which the key, known peers and certificates last. One process uses it at a time. */
  home?: string
  /** The handshakes to accept, in the order to offer them. Default `['tls', 'noise']`. ECDSA peers need TLS first. */
  security?: readonly ('noise' | 'tls')[]
  /** The certificate to serve on WSS addresses. */
  tls?: TlsCertificate
  /** CA certificates in PEM to trust when dialing WSS, beside Node's own. */
  trustedRoots?: readonly string[]
  /** Answers DNS questions for dials. Default: the system's. */
  resolver?: ResolverLike
  /** Serves `/perf/1.0.0`, which lets any peer use this host's bandwidth. Default `false`. */
  perf?: boolean
  /** Signs this host's addresses and swaps records with peers, whose overlays, in hex, then work as targets. */
  signedAddresses?: SignedAddressOptions
  /** Lets the host join Bee nodes as a Swarm light node, through `host.swarm`. */
  swarm?: SwarmOptions
}

const PEM = either(STRING, BYTES)

export const HOST_OPTIONS: OptionKinds<HostOptions> = {
  ...BASE_OPTIONS,
  ...ACCESS_OPTIONS,
  ...REACH_OPTIONS,
  ...SOCKET_OPTIONS,
  // AutoTLS checks the options within its own.
  autoTls: either(BOOLEAN, objectWith({})),
  signedAddresses: optionsOf<SignedAddressOptions>({
    networkId: NETWORK_ID,
    nonce: BYTES,
    maxRecords: NUMBER,
    timeoutMs: NUMBER,
    privateKey: BYTES,
  }),
  swarm: optionsOf(SWARM_OPTIONS),
  listen: ADDRESSES,
  announce: ADDRESSES,
  home: STRING,
  security: listOf(STRING, 'strings'),
  tls: optionsOf<TlsCertificate>({ cert: PEM, key: PEM }),
  trustedRoots: listOf(PEM, 'certificates in PEM'),
  resolver: RESOLVER,
  perf: BOOLEAN,
  membersOnly: BOOLEAN,
}
