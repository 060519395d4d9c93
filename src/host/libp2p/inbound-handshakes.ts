import type { ClearableSignal, MessageStream, SecureConnectionOptions, Upgrader } from '@libp2p/interface'
import { PeerlineError } from '../../../core/errors.ts'
import { backgroundTimeout, untilAborted } from '../../../core/signals.ts'
import { awaitHandshake } from '../../../protocols/connection/security/accept.ts'
import { HandshakeQueue } from '../../../protocols/connection/security/handshake-queue.ts'
import { hasOwnDeadline } from '../../../transports/sockets/handshake-signal.ts'

/** The share of its time for which a handshake may be held. By default that is 4 s, within Go's wait for identify. */
const HOLD_SHARE = 0.4

/** With private members, for which `libp2p` is pinned. */
interface Components {
  upgrader: Upgrader & {
    inboundUpgradeTimeout: number
    _encryptInbound(connection: MessageStream, options: SecureConnectionOptions): Promise<unknown>
  }
}

/**
 * libp2p starts every inbound handshake at once, so in a storm all are late and connected peers wait. It also answers
 * each line of the negotiation in a write of its own, and leaves a timer to fire for each connection that it accepts.
 */
export function inboundHandshakes(components: object): object {
  const { upgrader } = components as Components
  const encrypters = upgrader.getConnectionEncrypters()
  const protocols = [...encrypters.keys()]
  const queue = new HandshakeQueue(upgrader.inboundUpgradeTimeout * HOLD_SHARE)
  upgrader._encryptInbound = async (connection, options) => {
    const signal = hasOwnDeadline(options.signal) ? undefined : options.signal
    const protocol = await untilAborted(awaitHandshake(connection, protocols, queue), signal)
    return { ...(await encrypters.get(protocol)?.secureInbound(connection, { ...options, signal })), protocol }
  }
  upgrader.createInboundAbortSignal = (signal) =>
    hasOwnDeadline(signal) ? signal : withDeadline(signal, upgrader.inboundUpgradeTimeout)
  return {}
}

function withDeadline(parent: AbortSignal | undefined, timeoutMs: number): ClearableSignal {
  const controller = new AbortController()
  const onAbort = (): void => controller.abort(parent?.reason)
  const onTimeout = (): void =>
    controller.abort(new PeerlineError('timeout', `the handshake took over ${timeoutMs} ms (handshakeTimeoutMs)`))
  const timer = backgroundTimeout(onTimeout, timeoutMs)
  if (parent?.aborted) onAbort()
  parent?.addEventListener('abort', onAbort)
  const clear = (): void => {
    clearTimeout(timer)
    parent?.removeEventListener('abort', onAbort)
  }
  return Object.assign(controller.signal, { clear })
}
