import type { Multiaddr } from '@multiformats/multiaddr'
import { PeerlineError } from '../../core/errors.ts'
import { isRelayed } from '../../transports/dial/address.ts'
import { isName } from '../../transports/dial/roster.ts'
import type { FeatureList } from './feature.ts'
import type { AccessMembers } from './features/access/feature.ts'
import type { AutoTlsHostMembers } from './features/autotls/feature.ts'
import type { HostWithMembers } from './features/members/contract.ts'
import type { SignedAddressHostMembers } from './features/signed-addresses/contract.ts'
import type { SwarmHostMembers } from './features/swarm/contract.ts'
import type { HostOptions } from './node-options.ts'
import type { ReachMembers } from './reach-options.ts'
import type { StoredMember } from './stored-members.ts'

/** The option that loads each feature under Node. Their hooks run in this order. */
export const FEATURES: FeatureList<HostOptions> = {
  membersOnly: () => import('./features/members/service.ts'),
  autoTls: () => import('./features/autotls/feature.ts'),
  bootstrap: () => import('./features/discovery/bootstrap.ts'),
  dht: () => import('./features/dht/dht.ts'),
  mdns: () => import('./features/discovery/mdns.ts'),
  relay: () => import('./features/relay/client.ts'),
  relayServer: () => import('./features/relay/server.ts'),
  autonat: () => import('./features/nat/autonat.ts'),
  upnp: () => import('./features/nat/upnp.ts'),
  holePunch: () => import('./features/nat/hole-punch.ts'),
  quic: () => import('./features/quic/quic.ts'),
  signedAddresses: () => import('./features/signed-addresses/exchange.ts'),
  swarm: () => import('./features/swarm/light-node.ts'),
  transports: () => import('./features/webrtc/webrtc.ts'),
}

/** What features add to a host under Node. */
export interface FeatureMembers
  extends AccessMembers,
    AutoTlsHostMembers,
    HostWithMembers,
    ReachMembers,
    SignedAddressHostMembers,
    SwarmHostMembers {}

/** The options that other options turn on or off. libp2p's way to ask for QUIC or a relay is a listen address. */
export function impliedOptions(options: HostOptions, listen: Multiaddr[]): HostOptions {
  const listensOnQuic = listen.some((address) => address.getComponents().at(-1)?.name === 'quic-v1')
  // A private network cannot use QUIC.
  const quic = options.quic === 'auto' && options.preSharedKey !== undefined ? false : options.quic
  const relay = listen.some(isRelayed) ? options.relay || [] : options.relay
  if (options.holePunch && !relay) throw new PeerlineError('invalid-argument', 'holePunch needs relay')
  return { relay, quic: listensOnQuic || quic }
}

/** `relay` and `bootstrap`, with each member's name replaced by its addresses. */
export function withAddressesOfNames({ relay, bootstrap }: HostOptions, members: StoredMember[]): HostOptions {
  const expand = (entry: Multiaddr | string): (Multiaddr | string)[] => {
    const member = isName(entry) && members.find(({ name }) => name === entry.toLowerCase())
    return member ? ['', ...member.addresses].map((address) => `${address}/p2p/${member.id}`) : [entry]
  }
  return { relay: typeof relay === 'object' ? relay.flatMap(expand) : relay, bootstrap: bootstrap?.flatMap(expand) }
}
