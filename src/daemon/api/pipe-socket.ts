import type { Duplex } from 'node:stream'
import { PeerlineError } from '../../../core/errors.ts'
import type { ByteStream } from '../../../protocols/services/tunnel/byte-stream.ts'

const MAX_FRAME_BYTES = 256 * 1024

/**
 * A tunnel's bytes between `peerline pipe` and its daemon. A Unix socket cannot tell a cut from an end, so they are
 * framed. A frame starts with an int32: the count of bytes that follow, or 0 for the end of a way, or minus the length
 * of the daemon's last word. That is an error as JSON, or `{}` when both ways have ended well.
 */
export class PipeSocket implements Omit<ByteStream, 'peer'> {
  readonly #socket: Duplex
  #wake = (): void => {}

  constructor(socket: Duplex) {
    this.#socket = socket
    for (const event of ['readable', 'end', 'error', 'close']) socket.on(event, () => this.#wake())
  }

  async read(): Promise<Uint8Array | undefined> {
    const count = (await this.#take(4)).readInt32BE()
    if (Math.abs(count) > MAX_FRAME_BYTES) throw cut()
    if (count >= 0) return count === 0 ? undefined : this.#take(count)
    const { code, message } = JSON.parse(`${await this.#take(-count)}`)
    if (code !== undefined) throw new PeerlineError(code, message)
    return undefined
  }

  async write(chunk: Uint8Array): Promise<void> {
    for (let at = 0; at < chunk.length; at += MAX_FRAME_BYTES)
      await this.#send(chunk.subarray(at, at + MAX_FRAME_BYTES))
  }

  end(): Promise<void> {
    return this.#send(new Uint8Array())
  }

  async untilClosed(): Promise<void> {
    await this.read()
    this.#socket.destroy()
  }

  abort(): void {
    this.#socket.destroy()
  }

  /** Sends the last word. What still comes is dropped, so that the command is not reset before it has read that. */
  finish(error?: PeerlineError): void {
    void this.#send(Buffer.from(JSON.stringify({ code: error?.code, message: error?.message })), -1)
    this.#socket.end().removeAllListeners('readable').resume()
  }

  /** A failure to write is left for the reader to report, since the reason may be waiting there. */
  #send(bytes: Uint8Array, sign = 1): Promise<void> {
    const header = Buffer.alloc(4)
    header.writeInt32BE(sign * bytes.length)
    return new Promise((resolve) => this.#socket.write(Buffer.concat([header, bytes]), () => resolve()))
  }

  async #take(count: number): Promise<Buffer> {
    for (;;) {
      const bytes: Buffer | null = this.#socket.read(count)
      if (bytes?.length === count) return bytes
      if (bytes || this.#socket.destroyed || this.#socket.readableEnded) throw cut()
      await new Promise<void>((resolve) => {
        this.#wake = resolve
      })
    }
  }
}

const cut = (): PeerlineError => new PeerlineError('connection-closed', 'the link between command and daemon was cut')
