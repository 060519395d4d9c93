import type { Socket } from 'node:net'
import {
  type AbortOptions,
  type DialTransportOptions,
  type Logger,
  StreamMessageEvent,
  type Transport,
} from '@libp2p/interface'
import { AbstractMultiaddrConnection, type AbstractMultiaddrConnectionInit, type SendResult } from '@libp2p/utils'
import type { Multiaddr } from '@multiformats/multiaddr'
import { Uint8ArrayList } from 'uint8arraylist'
import { PeerlineError } from '../../core/errors.ts'
import { kept, lend } from '../../core/lent-bytes.ts'
import { untilAborted } from '../../core/signals.ts'
import { stripBeneathTls } from './beneath-tls.ts'
import { Preamble } from './preamble.ts'
import { deliverPromptly } from './prompt-delivery.ts'
import { RecordJoiner } from './record-joiner.ts'
import { readRecords } from './record-reader.ts'

/**
 * A TCP or Unix socket, as libp2p sees it. The class of `@libp2p/tcp` cannot adopt a socket from a shared port, makes
 * a system call for each buffer, and cannot hand its socket to TLS.
 */
export class SocketConnection extends AbstractMultiaddrConnection {
  /** The socket as it was given. Its byte counts include encryption, also after {@link wrapSocket}. */
  readonly rawSocket: Socket
  #socket: Socket
  readonly #onChunk = (chunk: Uint8Array): void => this.onData(chunk)
  readonly #onEnd = (): void => void this.#socket.destroy()

  constructor(socket: Socket, init: AbstractMultiaddrConnectionInit) {
    super(init)
    this.rawSocket = socket
    this.#socket = socket
    deliverPromptly(this)
    this.#attach(socket.on('data', this.#onChunk))
  }

  /** From now on, sends and receives through the socket that `wrap` puts on top. That socket gets the unread bytes. */
  wrapSocket<Wrapper extends Socket>(wrap: (socket: Socket) => Wrapper): Wrapper {
    const socket = this.#socket.pause().off('data', this.#onChunk).off('end', this.#onEnd)
    if (this.readBuffer.length > 0) socket.unshift(this.readBuffer.subarray())
    this.readBuffer.consume(this.readBuffer.length)
    const preamble = Preamble.awaitedOn(this)
    if (preamble && socket.readableLength > 0) socket.unshift(preamble.strip(socket.read()))
    if (socket.destroyed) throw new PeerlineError('connection-closed', 'the connection closed during the handshake')
    const wrapper = wrap(socket)
    if (preamble?.isMissing) stripBeneathTls(socket, wrapper, preamble)
    this.#socket = wrapper
    const joiner = new RecordJoiner(this.#onChunk)
    for (const ending of ['end', 'error', 'close']) wrapper.on(ending, joiner.flush)
    readRecords(wrapper, joiner.push)
    this.#attach(wrapper)
    return wrapper
  }

  /** A chunk skips libp2p's read buffer while that is empty and a reader is waiting. It may be lent. */
  override onData(data: Uint8Array | Uint8ArrayList): void {
    if (lend(this, data)) return
    const isAwaited =
      this.readStatus === 'readable' && this.readBuffer.length === 0 && this.listenerCount('message') > 0
    if (isAwaited) this.dispatchEvent(new StreamMessageEvent(kept(data)))
    else super.onData(kept(data))
  }

  /** The socket has a queue of its own, so data skips libp2p's while that is empty. */
  override send(data: Uint8Array | Uint8ArrayList): boolean {
    const isClear = this.writeStatus === 'writable' && !this.writableNeedsDrain && this.writeBufferLength === 0
    if (!isClear) return super.send(data)
    this.writableNeedsDrain = !this.sendData(data instanceof Uint8Array ? new Uint8ArrayList(data) : data).canSendMore
    return !this.writableNeedsDrain
  }

  /** However many buffers `data` holds, they leave in one system call. */
  sendData(data: Uint8ArrayList): SendResult {
    const socket = this.#socket
    socket.cork()
    for (const buffer of data) socket.write(buffer)
    socket.uncork()
    return { sentBytes: data.byteLength, canSendMore: !socket.writableNeedDrain }
  }

  async sendClose(options?: AbortOptions): Promise<void> {
    const socket = this.#socket
    if (socket.destroyed) return
    socket.destroySoon()
    await untilAborted(new Promise((resolve) => socket.once('close', resolve)), options?.signal)
  }

  sendReset(): void {
    this.#socket.destroy()
  }

  sendPause(): void {
    this.#socket.pause()
  }

  sendResume(): void {
    this.#socket.resume()
  }

  #attach(socket: Socket): void {
    socket.on('drain', () => this.safeDispatchEvent('drain'))
    socket.on('error', (error) => this.abort(error))
    socket.on('end', this.#onEnd)
    socket.on('close', () => this.onTransportClosed())
    socket.resume()
  }
}

/** The half of its `dial` that opens the socket, for which `@libp2p/tcp` is pinned. */
interface TcpTransport {
  _connect(address: Multiaddr, options: object): Promise<Socket>
}

/** Opens a socket with `@libp2p/tcp`, which hands `options` on to `net.connect`, and makes it a connection of ours. */
export async function dialSocket(
  tcp: Transport,
  address: Multiaddr,
  options: DialTransportOptions,
  log: Logger,
): Promise<SocketConnection> {
  const socket = await (tcp as unknown as TcpTransport)._connect(address, {
    keepAlive: true,
    noDelay: true,
    ...options,
  })
  return new SocketConnection(socket, { remoteAddr: address, direction: 'outbound', log })
}
