/** What a host adds when `@libp2p/webrtc` is among its transports. That package is the user's, and is never imported. */
import type { Connection, PeerId, Startable, Transport } from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import { PeerlineError } from '../../../../core/errors.ts'
import { withTimeout } from '../../../../core/signals.ts'
import type { Components, Feature, FeatureContext } from '../../feature.ts'
import type { BaseHostOptions } from '../../options.ts'
import { dialAfresh, directConnections } from '../../toolkit/direct-dialer.ts'
import { override } from '../../toolkit/override.ts'
import { pause } from '../../toolkit/retry-loop.ts'
import { withClearEndings } from './endings.ts'

const THROUGH_RELAY = '@libp2p/webrtc'
const TO_PUBLIC_PEER = '@libp2p/webrtc-direct'
const SIGNALING_ID = '/webrtc-signaling/0.0.1'
const ATTEMPT_TIMEOUT_MS = 15_000
/** Before each attempt on one relayed connection. */
const DELAYS_MS = [0, 1000, 10_000]

type CreateTransport = (components: Components) => Transport

/** A private member of both WebRTC transports. */
interface Configured {
  init?: { rtcConfiguration?: RTCConfiguration | (() => RTCConfiguration | Promise<RTCConfiguration>) }
}

/** The user's own transports. Whether one of them is WebRTC shows only once the node is being built. */
export function createFeature({ transports }: BaseHostOptions, { closing }: FeatureContext): Feature {
  const adopt =
    (create: CreateTransport): CreateTransport =>
    (components) => {
      const transport = create(components)
      if (transport instanceof Promise) {
        transport.catch(() => {})
        throw new PeerlineError('invalid-argument', 'each of transports must give a transport, and not a promise')
      }
      const name = transport[Symbol.toStringTag]
      if (name === TO_PUBLIC_PEER) return withoutDefaultStun(transport)
      if (name !== THROUGH_RELAY) return transport
      // The first instance only showed what the factory makes. It was never started, and holds nothing.
      return upgradingTransport(create, components, closing)
    }
  return { transports: (transports as CreateTransport[]).map(adopt) }
}

/** The transport listens on `/webrtc`, and replaces each relayed connection that this host dials. */
function upgradingTransport(create: CreateTransport, components: Components, closing: AbortSignal): Transport {
  const { addressManager, connectionManager, events, transportManager, upgrader } = components
  const openTo = (peer?: PeerId): Connection[] =>
    connectionManager.getConnections(peer).filter(({ status }) => status === 'open')
  const view = override(components, {
    upgrader: withClearEndings(upgrader),
    // The transport signals over the first connection listed. The oldest may only seem open.
    connectionManager: override(connectionManager, { getConnections: (peer) => openTo(peer).reverse() }),
  })
  const transport = withoutDefaultStun(create(view)) as Transport & Startable
  const tried = new WeakSet<Connection>()
  events.addEventListener('peer:identify', ({ detail: { connection, protocols } }) => {
    if (connection.direct || connection.direction === 'inbound' || !protocols.includes(SIGNALING_ID)) return
    if (openTo(connection.remotePeer).some((other) => tried.has(other))) return
    tried.add(connection)
    void upgrade(components, connection, closing)
  })
  return override(transport, {
    dial: (address, options) => transport.dial(address, { ...options, upgrader: withClearEndings(options.upgrader) }),
    async start() {
      await transport.start()
      const address = multiaddr('/webrtc')
      if (!addressManager.getListenAddrs().some((other) => other.equals(address)))
        await transportManager.listen([address])
    },
  })
}

/** The relayed connection stays open for the calls that it carries, until the relay's limit ends it. */
async function upgrade(components: Components, relayed: Connection, closing: AbortSignal): Promise<void> {
  const address = relayed.remoteAddr
    .decapsulate('/p2p-circuit')
    .encapsulate(`/p2p-circuit/webrtc/p2p/${relayed.remotePeer}`)
  for (const delayMs of DELAYS_MS) {
    await pause(delayMs, closing)
    const isDirect = directConnections(components.connectionManager.getConnections(relayed.remotePeer)).length > 0
    if (isDirect || relayed.status !== 'open' || closing.aborted) return
    try {
      await withTimeout('the WebRTC dial', ATTEMPT_TIMEOUT_MS, closing, (signal) =>
        dialAfresh(components, address, { signal }),
      )
      return
    } catch {
      // Some pairs of NATs let nothing through. Calls then stay on the relay.
    }
  }
}

/** Left alone, the package tells four companies' STUN servers of every connection. */
function withoutDefaultStun(transport: Transport): Transport {
  const { init } = transport as Configured
  if (init === undefined) {
    const problem = 'this version of @libp2p/webrtc cannot be kept from contacting its default STUN servers'
    throw new PeerlineError('invalid-argument', `${problem}: use version 6`)
  }
  const rtcConfiguration = async (): Promise<RTCConfiguration> => {
    const given = await (typeof init.rtcConfiguration === 'function' ? init.rtcConfiguration() : init.rtcConfiguration)
    return { ...given, iceServers: given?.iceServers ?? [] }
  }
  return Object.assign(transport, { init: { ...init, rtcConfiguration } })
}
