/** Joins the hosts of this process by name. Their connections carry bytes, so handshakes and muxing are the real ones. */
import {
  type Connection,
  type DialTransportOptions,
  type Logger,
  setMaxListeners,
  type Upgrader,
} from '@libp2p/interface'
import { AbstractMultiaddrConnection, type SendResult } from '@libp2p/utils'
import { CODE_P2P, type Multiaddr } from '@multiformats/multiaddr'
import type { Uint8ArrayList } from 'uint8arraylist'
import { PeerlineError } from '../../core/errors.ts'
import { afterThisTurn } from '../../core/turns.ts'
import { deliverPromptly } from '../sockets/prompt-delivery.ts'

const listeners = new Map<string, { upgrader: Upgrader; closing: AbortSignal }>()

/** One end. Like a socket, it copies what it sends and delivers it in a later turn. It uses no timer. */
class MemoryConnection extends AbstractMultiaddrConnection {
  other!: MemoryConnection
  #owesDrain = false

  sendData(data: Uint8ArrayList): SendResult {
    const copy = data.slice()
    this.#tellOther((other) => {
      other.onData(copy)
      other.#owesDrain = true
      if (other.readStatus !== 'paused') other.sendResume()
    })
    return { sentBytes: copy.length, canSendMore: false }
  }

  /** The writer waits for `drain` after each write, so holding that back is enough. */
  sendPause(): void {}

  sendResume(): void {
    if (!this.#owesDrain) return
    this.#owesDrain = false
    this.other.safeDispatchEvent('drain')
  }

  sendReset(): void {
    this.#tellOther((other) => other.onRemoteReset())
  }

  async sendClose(): Promise<void> {
    this.#tellOther((other) => other.onTransportClosed())
  }

  #tellOther(tell: (other: MemoryConnection) => void): void {
    afterThisTurn(() => tell(this.other))
  }
}

/** Takes the name, until the returned function is called. */
export function listen(address: Multiaddr, upgrader: Upgrader): () => void {
  const name = String(address)
  if (listeners.has(name)) throw new PeerlineError('listen-failed', 'another host in this process has that name')
  const closing = new AbortController()
  setMaxListeners(Number.POSITIVE_INFINITY, closing.signal)
  listeners.set(name, { upgrader, closing: closing.signal })
  return () => {
    listeners.delete(name)
    closing.abort()
  }
}

export async function dial(address: Multiaddr, options: DialTransportOptions, log: Logger): Promise<Connection> {
  const name = address.decapsulateCode(CODE_P2P)
  const listener = listeners.get(String(name))
  if (listener === undefined) throw new PeerlineError('dial-failed', 'no host in this process listens on that name')
  const outbound = new MemoryConnection({ remoteAddr: address, direction: 'outbound', log })
  const inbound = new MemoryConnection({ remoteAddr: name, direction: 'inbound', log })
  outbound.other = inbound
  inbound.other = outbound
  for (const end of [outbound, inbound]) deliverPromptly(end)
  listener.upgrader.upgradeInbound(inbound, { signal: listener.closing }).catch((error) => inbound.abort(error))
  return options.upgrader.upgradeOutbound(outbound, options).catch((error) => {
    outbound.abort(error)
    throw error
  })
}
