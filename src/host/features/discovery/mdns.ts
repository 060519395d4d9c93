import { type PeerDiscovery, type PeerId, type PeerInfo, type PeerRouting, peerRoutingSymbol } from '@libp2p/interface'
import { mdns } from '@libp2p/mdns'
import { multiaddr } from '@multiformats/multiaddr'
import type { Packet, StringAnswer } from 'dns-packet'
import { withTimeout } from '../../../../core/signals.ts'
import type { Components, Feature, FeatureContext } from '../../feature.ts'
import type { ReachOptions } from '../../reach-options.ts'
import { directDialer } from '../../toolkit/direct-dialer.ts'
import { boundDiscoveredPeers } from '../../toolkit/discovered-peers.ts'
import { ipAndPort } from '../../toolkit/ip-and-port.ts'

const QUESTION = { questions: [{ name: '_p2p._udp.local', type: 'PTR' }] }
const ANSWER_TIMEOUT_MS = 2000
/** Every peer on the LAN answers every question. */
const MIN_QUESTION_GAP_MS = 1000
const MAX_DIALS_AT_ONCE = 16

/** The engine's socket is not in its published type, and the dependency is pinned for it. */
type Mdns = PeerDiscovery & { mdns?: { query(packet: typeof QUESTION): void; respond(packet: unknown): void } }

/** Multicast DNS, on `@libp2p/mdns`. It also answers look-ups, so a call need not wait for the next announcement. */
export function createFeature({ dht }: ReachOptions, context: FeatureContext): Feature {
  let engine: Mdns
  let askedAt = Number.NEGATIVE_INFINITY

  function ask(): void {
    if (performance.now() - askedAt < MIN_QUESTION_GAP_MS) return
    askedAt = performance.now()
    engine.mdns?.query(QUESTION)
  }

  async function findPeer(peer: PeerId, { signal }: { signal?: AbortSignal } = {}): Promise<PeerInfo> {
    const answer = Promise.withResolvers<PeerInfo>()
    const onPeer = ({ detail }: CustomEvent<PeerInfo>): void => void (detail.id.equals(peer) && answer.resolve(detail))
    const timer = setInterval(ask, MIN_QUESTION_GAP_MS / 4)
    engine.addEventListener('peer', onPeer)
    ask()
    try {
      return await withTimeout('asking the LAN', ANSWER_TIMEOUT_MS, signal, () => answer.promise)
    } finally {
      clearInterval(timer)
      engine.removeEventListener('peer', onPeer)
    }
  }

  function service(components: Components): Mdns {
    engine = mdns()(components)
    if (dht) dialNeighbours(engine, components, context)
    else boundDiscoveredPeers(components)
    return Object.assign(engine, { [peerRoutingSymbol]: { findPeer } as PeerRouting })
  }

  return {
    services: { mdns: service },
    onStarted() {
      const socket = engine.mdns as NonNullable<Mdns['mdns']>
      const respond = socket.respond.bind(socket)
      socket.respond = (records) => respond(asServiceDiscovery(records as EngineAnswer))
      // The engine's first question went out before this host had addresses, so it did not announce itself.
      ask()
    },
  }
}

type EngineAnswer = [pointer: StringAnswer, ...addresses: StringAnswer[]]

/** The engine answers with one TXT record for each address. go-libp2p hears only a whole DNS-SD answer. */
function asServiceDiscovery([pointer, ...addresses]: EngineAnswer): Packet {
  const { data: name, ttl } = pointer
  const target = `${name.split('.')[0]}.local`
  const texts = addresses.map(({ data }) => data)
  const sockets = texts.flatMap((text) => ipAndPort(multiaddr(text.slice('dnsaddr='.length))) ?? [])
  const ips = new Map(sockets.map(({ ip, family }) => [ip, family === 'ip4' ? ('A' as const) : ('AAAA' as const)]))
  return {
    answers: [pointer],
    additionals: [
      { type: 'TXT', name, ttl, data: texts },
      { type: 'SRV', name, ttl, data: { target, port: sockets[0]?.port ?? 0 } },
      ...[...ips].map(([data, type]) => ({ type, name: target, ttl, data })),
    ],
  }
}

/** A DHT is joined through connections, so with mDNS it needs no bootstrap peer. */
function dialNeighbours(engine: Mdns, components: Components, context: FeatureContext): void {
  const dial = directDialer(components, context)
  let dialCount = 0
  engine.addEventListener('peer', async ({ detail: { id, multiaddrs } }) => {
    if (dialCount === MAX_DIALS_AT_ONCE) return
    dialCount++
    try {
      await dial([`/p2p/${id}`, ...multiaddrs], { signal: context.closing })
    } catch {
      // The neighbour announces itself again within ten seconds.
    } finally {
      dialCount--
    }
  })
}
