import { once } from 'node:events'
import type { Socket } from 'node:net'
import type { AbortOptions } from '@libp2p/interface'
import { AbstractMultiaddrConnection, type AbstractMultiaddrConnectionInit, type SendResult } from '@libp2p/utils'
import { Uint8ArrayList } from 'uint8arraylist'

/** An accepted TCP or Unix socket, as libp2p sees it. `@libp2p/tcp` cannot adopt a socket from a shared port. */
export class SocketConnection extends AbstractMultiaddrConnection {
  readonly #socket: Socket

  constructor(socket: Socket, init: AbstractMultiaddrConnectionInit) {
    super(init)
    this.#socket = socket
    socket.on('data', (chunk) => this.onData(chunk))
    socket.on('drain', () => this.safeDispatchEvent('drain'))
    socket.on('error', (error) => this.abort(error))
    socket.on('end', () => socket.destroy())
    socket.on('close', () => this.onTransportClosed())
    socket.resume()
  }

  /** The socket has a queue of its own, so a lone buffer skips libp2p's while that is empty. */
  override send(data: Uint8Array | Uint8ArrayList): boolean {
    const isClear = this.writeStatus === 'writable' && !this.writableNeedsDrain && this.writeBufferLength === 0
    if (!isClear || !(data instanceof Uint8Array)) return super.send(data)
    this.writableNeedsDrain = !this.sendData(new Uint8ArrayList(data)).canSendMore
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
    if (this.#socket.destroyed) return
    this.#socket.destroySoon()
    await once(this.#socket, 'close', { signal: options?.signal })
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
}
