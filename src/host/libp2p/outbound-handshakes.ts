import type { Connection, MessageStream, SecureConnectionOptions, Upgrader } from '@libp2p/interface'
import type { TransportManager } from '@libp2p/interface-internal'
import { RecentMap } from '../../../core/recent-map.ts'
import { HEADER, opening } from '../../../protocols/connection/negotiation/multistream.ts'
import { splitAddress } from '../../../transports/dial/address.ts'
import { Preamble } from '../../../transports/sockets/preamble.ts'

const MAX_REMEMBERED_PEERS = 4096
const STALL_MS = 1000

/** Travels with a dial's options, through its transport, to the upgrader. */
interface AheadOption {
  ahead?: { protocol: string; confirmation: Preamble }
}

/** With a private member, for which `libp2p` is pinned. */
interface Components {
  transportManager: TransportManager
  upgrader: Upgrader & {
    _encryptOutbound(connection: MessageStream, options: SecureConnectionOptions & AheadOption): Promise<unknown>
  }
}

/**
 * libp2p waits a round trip for a peer to confirm the security protocol. Here the handshake's first message goes with
 * the proposal. A peer that refuses reads that message as junk, so it is dialed again, and its choice is remembered.
 *
 * A hole punch cannot be repeated. It goes straight to its transport, and so negotiates as libp2p does.
 */
export function outboundHandshakes(components: object): object {
  const { upgrader, transportManager } = components as Components
  const encrypters = upgrader.getConnectionEncrypters()
  const protocols = [...encrypters.keys()]
  const negotiateFirst = upgrader._encryptOutbound.bind(upgrader)
  const dial = transportManager.dial.bind(transportManager)
  /** What to send ahead to the peers that did not take the first choice. For some that is nothing. */
  const exceptions = new RecentMap<string, string[]>(MAX_REMEMBERED_PEERS)

  upgrader._encryptOutbound = async (connection, options) => {
    if (options.ahead === undefined) return negotiateFirst(connection, options)
    const { protocol, confirmation } = options.ahead
    confirmation.expectOn(connection)
    connection.send(opening(protocol))
    try {
      return { ...(await encrypters.get(protocol)?.secureOutbound(connection, options)), protocol }
    } catch (cause) {
      connection.abort(cause as Error)
      // The name is that of libp2p's error, which it does not export.
      throw Object.assign(new Error((cause as Error).message, { cause }), { name: 'EncryptionFailedError' })
    }
  }

  transportManager.dial = async (address, options) => {
    const key = splitAddress(address).peerId ?? address.toString()
    const attempt = (ahead?: AheadOption['ahead']): Promise<Connection> =>
      dial(address, { ...options, ahead } as typeof options)
    const candidates = exceptions.get(key) ?? protocols
    let unanswered: string | undefined
    for (const protocol of candidates) {
      const confirmation = new Preamble(opening(protocol))
      try {
        const connection = await attempt({ protocol, confirmation })
        if (protocol !== protocols[0] && connection.encryption === protocol) exceptions.set(key, [protocol])
        return connection
      } catch (error) {
        const { arrivedAtMs } = confirmation
        // A peer that confirms and then stalls may have dropped the early message.
        if (arrivedAtMs !== undefined && performance.now() - arrivedAtMs > STALL_MS) exceptions.set(key, [])
        else if (arrivedAtMs !== undefined && !options?.signal?.aborted) exceptions.delete(key)
        if (options?.signal?.aborted || !confirmation.isMissing) throw error
      }
      // A refusal can be lost with the connection that it ends, so silence is followed by a negotiation in full.
      const isRefused = confirmation.hasDiffered && confirmation.matchedBytes >= HEADER.length
      if (isRefused) continue
      unanswered = protocol
      break
    }
    const connection = await attempt()
    const { encryption = '' } = connection
    if (candidates.length > 0) exceptions.set(key, encryption === unanswered ? [] : [encryption])
    return connection
  }
  return {}
}
