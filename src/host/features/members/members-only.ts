import type { Connection, StreamHandler } from '@libp2p/interface'
import { PeerlineError } from '../../../../core/errors.ts'
import { backgroundTimeout } from '../../../../core/signals.ts'
import { refuseStream } from '../../../../protocols/connection/muxer/endings.ts'
import { shortStreamHandlers } from '../../../../protocols/connection/muxer/short-streams.ts'
import { JOIN_ID, JOIN_TIMEOUT_MS } from '../../../../protocols/services/joining/wire.ts'
import type { Components, Feature, FeatureContext } from '../../feature.ts'
import type { BaseHost } from '../../host.ts'
import type { ReachMembers, ReachOptions } from '../../reach-options.ts'
import { dismiss } from './dismiss.ts'

/** With no invitation open, a stranger stays only long enough to be told why it is refused. */
const REFUSAL_STAY_MS = 3000
const MAX_STRANGERS = 128
/** AutoNAT's dial-back comes from a peer id of its own, and is useless without this host's nonce. */
const FOR_STRANGERS = [JOIN_ID, '/libp2p/autonat/2/dial-back']
const FOR_RELAY_USERS = /^\/(ipfs\/id|ipfs\/ping|libp2p\/circuit\/relay\/0\.2\.0\/hop$)/
const FOR_DIALED = /^\/(ipfs\/(id|ping)\/|libp2p\/(circuit\/relay\/0\.2\.0\/stop|dcutr)$|[^/]+\/kad\/1\.0\.0$)/

const notMember = (): PeerlineError => new PeerlineError('refused', 'the peer is not a member')

/**
 * Guards every stream, and not the connection. A peer that is dropped in the handshake could neither show a ticket nor
 * tell a refusal from an outage.
 */
export function createFeature({ relayServer }: ReachOptions, { roster }: FeatureContext): Feature {
  const relaysForAnyone = typeof relayServer === 'object' && relayServer.for === 'members'
  /** Oldest first, each with what ends its wait. */
  const strangers = new Map<Connection, () => void>()
  const guards = new WeakMap<StreamHandler, StreamHandler>()
  let host: BaseHost & Pick<ReachMembers, 'reachability'>

  const isMember = ({ remotePeer }: Connection): boolean => roster.namesById.has(remotePeer.toString())

  function isChosen({ direction, remotePeer }: Connection): boolean {
    if (direction === 'outbound') return true
    const { relays, bootstrap } = host.reachability()
    return [...relays, ...bootstrap].some(({ peer }) => peer.equals(remotePeer))
  }

  const admits = (connection: Connection, protocol: string): boolean =>
    isMember(connection) ||
    FOR_STRANGERS.includes(protocol) ||
    (relaysForAnyone && FOR_RELAY_USERS.test(protocol)) ||
    (FOR_DIALED.test(protocol) && isChosen(connection))

  function guard(handler: StreamHandler): StreamHandler {
    const guarded: StreamHandler = (stream, connection) =>
      admits(connection, stream.protocol) ? handler(stream, connection) : refuseStream(stream, notMember())
    const serveShort = shortStreamHandlers.get(handler)
    if (serveShort) {
      shortStreamHandlers.set(guarded, (stream, connection) =>
        isMember(connection) ? serveShort(stream, connection) : stream.promote(),
      )
    }
    guards.set(handler, guarded)
    return guarded
  }

  /** The streams that this host's own services open, such as identify's pushes, wait until the stranger has joined or gone. */
  function confine(connection: Connection): void {
    const over = Promise.withResolvers<void>()
    const { newStream } = connection
    connection.newStream = async (protocols, options) => {
      if (protocols !== JOIN_ID) await over.promise
      return newStream.call(connection, protocols, options)
    }
    const stayMs = roster.isInvited?.() ? JOIN_TIMEOUT_MS : REFUSAL_STAY_MS
    const timer = backgroundTimeout(() => dismiss(connection, notMember()), stayMs)
    strangers.set(connection, () => {
      strangers.delete(connection)
      clearTimeout(timer)
      over.resolve()
    })
    if (strangers.size > MAX_STRANGERS) strangers.keys().next().value?.abort(notMember())
  }

  function membersOnly({ registrar, events }: Components): void {
    const { getHandler } = registrar
    registrar.getHandler = (protocol) => {
      const record = getHandler.call(registrar, protocol)
      return { ...record, handler: guards.get(record.handler) ?? guard(record.handler) }
    }
    const onOpen = ({ detail: connection }: CustomEvent<Connection>): void => {
      const mayStay = isMember(connection) || isChosen(connection) || (relaysForAnyone && connection.direct)
      if (!mayStay && connection.status === 'open') confine(connection)
    }
    events.addEventListener('connection:open', onOpen)
    events.addEventListener('connection:close', ({ detail }) => strangers.get(detail)?.())
    roster.onAdd = (id) => {
      for (const [{ remotePeer }, release] of strangers) if (`${remotePeer}` === id) release()
    }
  }

  return {
    services: { membersOnly },
    attach(attached) {
      host = attached as typeof host
    },
  }
}
