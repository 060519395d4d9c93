import type { AbortOptions, Connection, PeerRouting, Upgrader } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { PeerlineError } from '../../../core/errors.ts'
import { abortError, withTimeout } from '../../../core/signals.ts'
import { sessionOf } from '../../../protocols/connection/muxer/yamux-session.ts'
import { UNLIMITED_STREAMS } from '../../../protocols/connection/negotiation/opener.ts'
import { isRelayed } from '../../../transports/dial/address.ts'
import { Dialer } from '../../../transports/dial/dialer.ts'
import { parseTarget, type Target } from '../../../transports/dial/target.ts'
import type { Components, FeatureContext } from '../feature.ts'
import { override } from './override.ts'

const PING_WAIT_MS = 1500

export type DirectDial = (target: Target, options?: AbortOptions) => Promise<Connection>

/** A peer's open connections that no relay carries, newest first: an older one may only seem open. */
export function directConnections(connections: Connection[]): Connection[] {
  return connections.filter(({ direct, status }) => direct && status === 'open').reverse()
}

/** Whether nothing comes from the peer for a while, not even the answer to a ping. Only yamux can tell. */
export async function staysSilent(connection: Connection): Promise<boolean> {
  const session = sessionOf(connection)
  if (session === undefined) return false
  const { readCount, longestPauseMs } = session
  await withTimeout('the ping', Math.max(PING_WAIT_MS, longestPauseMs), undefined, () => session.ping()).catch(() => {})
  return session.readCount === readCount
}

/**
 * A dialer for a feature, in place of libp2p's queue, which waits out each dead address in turn. It uses no relay, and
 * no peer routing, where each look-up would start more look-ups. Its last resort is the address book.
 */
export function createDirectDialer(
  components: Components,
  { dialTimeoutMs, addressBook, resolveDnsaddr, stopping }: FeatureContext,
  mayDial: (address: Multiaddr) => boolean = () => true,
): Dialer {
  const { connectionManager, connectionGater } = components
  const view = override(components, {
    peerRouting: { findPeer: async (id) => ({ id, multiaddrs: addressBook.get(id) }) } as PeerRouting,
    connectionManager: override(connectionManager, {
      getConnections: (peer) => connectionManager.getConnections(peer).filter(({ direct }) => direct),
    }),
    connectionGater: override(connectionGater, {
      denyDialMultiaddr: async (address) =>
        stopping.aborted ||
        isRelayed(address) ||
        !mayDial(address) ||
        Boolean(await connectionGater.denyDialMultiaddr?.(address)),
    }),
  })
  const dialer = new Dialer(view, { dialTimeoutMs, knownAddresses: (peer) => addressBook.get(peer), resolveDnsaddr })
  stopping.addEventListener('abort', () => dialer.stop())
  return dialer
}

/** {@link createDirectDialer}, as a function that takes any target. */
export function directDialer(
  components: Components,
  context: FeatureContext,
  mayDial?: (address: Multiaddr) => boolean,
): DirectDial {
  const dialer = createDirectDialer(components, context, mayDial)
  return async (target, { signal } = {}) => {
    if (context.stopping.aborted) throw abortError(context.stopping)
    return dialer.connect(parseTarget(target), signal)
  }
}

/** Rejects unless the peer serves `protocol`. It asks the peer only where identify has not listed it. */
export async function requireProtocol(
  { identified }: FeatureContext,
  connection: Connection,
  protocol: string,
  { signal }: AbortOptions,
): Promise<void> {
  if (identified(connection)?.protocols.includes(protocol)) return
  const stream = await connection.newStream(protocol, { ...UNLIMITED_STREAMS, signal }).catch((cause: Error) => {
    if (cause.name !== 'UnsupportedProtocolError') throw cause
    throw new PeerlineError('unsupported-protocol', `${connection.remotePeer} does not speak ${protocol}`, { cause })
  })
  stream.abort(new Error('only a probe'))
}

/** Opens a new connection to one address, even where the peer is connected already. */
export async function dialAfresh(
  { connectionGater, transportManager, upgrader }: Components,
  address: Multiaddr,
  options: { signal: AbortSignal; upgrader?: Upgrader; localPort?: number },
): Promise<Connection> {
  const { peer } = parseTarget(address)
  if ((peer && (await connectionGater.denyDialPeer?.(peer))) || (await connectionGater.denyDialMultiaddr?.(address)))
    throw new PeerlineError('refused', 'this host does not allow dialing it')
  const transport = transportManager.dialTransportForMultiaddr(address)
  if (transport === undefined) throw new PeerlineError('dial-failed', 'no transport dials it')
  return transport.dial(address, { upgrader, ...options })
}
