/** The calls that the command and the control API make, with the daemon's host or with a temporary one. */

import { setTimeout as sleep } from 'node:timers/promises'
import type { Identify } from '@libp2p/identify'
import type { Connection, IdentifyResult } from '@libp2p/interface'
import { splitPeerId, stackOf } from '../../../core/address/multiaddr.ts'
import { withTimeout } from '../../../core/signals.ts'
import { version } from '../../../core/version.ts'
import { defineProtocol } from '../../../protocols/calls/definition/define.ts'
import { bytes } from '../../../protocols/codecs/bytes.ts'
import { negotiationError } from '../../../protocols/connection/negotiation/opener.ts'
import { measurePerf } from '../../../protocols/services/perf.ts'
import { peerOf } from '../../../transports/dial/target.ts'
import type { Host } from '../../host/create-host.ts'
import { readMetadata } from '../model/metadata.ts'
import type { Call, ConnectionInfo, Dial, Identity, PerfReport, PerfRequest, Pong, Traffic } from '../model/schemas.ts'
import type { Declarations } from './declared/declarations.ts'
import { rosterOf } from './members.ts'

const DEFAULT_TIMEOUT_MS = 10_000
const PERF_TIMEOUT_MS = 300_000
const IDENTIFY_ATTEMPTS = 6

export function ownIdentity(host: Host): Identity {
  return {
    id: host.id.toString(),
    addresses: host.addresses.map(String),
    agent: `peerline/${version}`,
    protocols: host.libp2p.getProtocols(),
  }
}

export async function identify(host: Host, dial: Dial, signal?: AbortSignal): Promise<Identity> {
  const { timeoutMs = DEFAULT_TIMEOUT_MS } = dial
  const result = await withTimeout('identify', timeoutMs, signal, async (bound) =>
    askIdentity(host, await host.connect(dial.target, { signal: bound }), bound),
  )
  return {
    id: result.peerId.toString(),
    addresses: result.listenAddrs.map(String),
    agent: result.agentVersion,
    protocols: result.protocols.toSorted(),
    observedAddress: result.observedAddr?.toString(),
  }
}

/** A connection carries one identify stream at a time, and a new connection is already running its own. */
async function askIdentity(host: Host, connection: Connection, signal: AbortSignal): Promise<IdentifyResult> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await (host.libp2p.services.identify as Identify).identify(connection, { signal })
    } catch (thrown) {
      const error = negotiationError(thrown as Error, connection, ['/ipfs/id/1.0.0'])
      if (error.code === 'unsupported-protocol' || attempt === IDENTIFY_ATTEMPTS) throw error
      await sleep(10 * 2 ** attempt, undefined, { signal })
    }
  }
}

export async function ping(host: Host, { target, timeoutMs }: Dial, signal?: AbortSignal): Promise<Pong> {
  const options = { signal, timeoutMs: timeoutMs ?? DEFAULT_TIMEOUT_MS }
  const { remotePeer } = await host.connect(target, options)
  return { peer: remotePeer.toString(), latencyMs: await host.ping(remotePeer, options) }
}

export function request(host: Host, call: Call, body: Uint8Array, signal?: AbortSignal): Promise<Uint8Array> {
  const { target, protocol: id, framing, timeoutMs, maxResponseBytes } = call
  const protocol = defineProtocol({ id, codec: bytes(), framing, maxRequestBytes: body.length, maxResponseBytes })
  return host.request(target, protocol, body, { signal, timeoutMs, metadata: readMetadata(call.metadata) })
}

export function perf(host: Host, order: PerfRequest, signal?: AbortSignal): Promise<PerfReport> {
  return withTimeout('perf', order.timeoutMs ?? PERF_TIMEOUT_MS, signal, async (bound) => {
    const connection = await host.connect(order.target, { signal: bound })
    return { peer: connection.remotePeer.toString(), ...(await measurePerf(connection, order, bound)) }
  })
}

/** Closes the connections to a peer, and stops keeping it. */
export async function disconnect(host: Host, declared: Declarations, target: Dial['target']) {
  const peer = host.isConnected(target)
    ? (await host.connect(target)).remotePeer
    : peerOf(rosterOf(host).unalias(target))
  const wasKept =
    ((await declared.remove(peer.toString(), 'keep')) ??
      (await declared.remove(host.members.get(peer)?.name ?? '', 'keep'))) !== undefined
  const wasConnected = host.isConnected(peer)
  await host.disconnect(peer)
  return { peer: peer.toString(), wasConnected, wasKept }
}

/** The bytes of the open connections to a peer. It dials nobody. */
export async function traffic(host: Host, { target }: Pick<Dial, 'target'>): Promise<Traffic> {
  const total = { sentBytes: 0, receivedBytes: 0 }
  if (!host.isConnected(target)) return total
  const { remotePeer } = await host.connect(target)
  for (const connection of host.libp2p.getConnections(remotePeer)) {
    total.sentBytes += host.trafficOf(connection)?.sentBytes ?? 0
    total.receivedBytes += host.trafficOf(connection)?.receivedBytes ?? 0
  }
  return total
}

export function describeConnection(connection: Connection): ConnectionInfo {
  const { remotePeer, remoteAddr, direction, encryption, rtt, timeline } = connection
  const transport = transportOf(connection)
  return {
    peer: remotePeer.toString(),
    address: splitPeerId(remoteAddr).transport?.toString() ?? '',
    direction,
    transport,
    security: transport === 'quic' ? 'tls' : (/noise|tls/.exec(encryption ?? '')?.[0] ?? encryption ?? 'none'),
    latencyMs: rtt,
    openedAt: new Date(timeline.open).toISOString(),
  }
}

export function transportOf({ remoteAddr }: Pick<Connection, 'remoteAddr'>): ConnectionInfo['transport'] {
  const stack = stackOf(remoteAddr)
  if (stack.includes('p2p-circuit')) return 'relay'
  if (stack.includes('wss') || (stack.includes('ws') && stack.includes('tls'))) return 'wss'
  if (stack.includes('quic-v1')) return 'quic'
  return (['ws', 'tcp', 'unix'] as const).find((name) => stack.includes(name)) ?? 'other'
}
