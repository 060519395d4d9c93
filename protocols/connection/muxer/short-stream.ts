import type { Stream } from '@libp2p/interface'
import { concatBytes } from '../../../core/encoding/bytes.ts'
import { kept } from '../../../core/lent-bytes.ts'
import { plainBytes } from '../streams/byte-queue.ts'
import type { BatchingLink } from './batching-link.ts'
import { FIRST_WINDOW_BYTES, FLAG_ACK, FLAG_FIN, FLAG_RST, FLAG_SYN, TYPE_DATA, TYPE_WINDOW_UPDATE } from './frames.ts'
import { type Pacer, SPARSE_BYTES } from './pacer.ts'

const NOTHING = new Uint8Array(0)

/** Hears what happens on a short stream. After `onEnd` or `onPromoted` it hears nothing more. */
export interface ShortStreamListener {
  /** More data has arrived, or the peer's FIN. */
  onReceived(stream: ShortStream): void
  /** The peer has reset the stream, or else the connection has ended. */
  onEnd(isReset: boolean): void
  /** The exchange goes on in `stream`. What has arrived so far is delivered to it again, just after this call. */
  onPromoted(stream: Stream): void
}

/** What a short stream needs of its connection. */
export interface ShortStreamOwner {
  readonly link: BatchingLink
  readonly pacer: Pacer
  forget(stream: ShortStream): void
  promote(stream: ShortStream): void
}

/**
 * A yamux stream that carries one message each way within its first window. It needs no flow control, and so none of
 * the events, buffers and promises of a libp2p stream. It becomes one when it turns out to be large or slow.
 */
export class ShortStream {
  readonly id: number
  readonly direction: 'inbound' | 'outbound'
  /** Empty until it is agreed or proposed. */
  protocol = ''
  listener: ShortStreamListener | undefined
  /** What has arrived and is not consumed. On an inbound stream, the negotiation is left out. */
  received: Uint8Array = NOTHING
  receivedBytes = 0
  chunkCount = 0
  sawFin = false
  sendWindowBytes = FIRST_WINDOW_BYTES
  /** How many sweeps for slow streams it has been through. */
  sweepCount = 0
  /** The answer to the negotiation, while it is still owed. It goes out with the reply where it can. */
  owedAnswer: Uint8Array | undefined
  #hasSent = false
  readonly #owner: ShortStreamOwner

  constructor(owner: ShortStreamOwner, id: number, direction: 'inbound' | 'outbound') {
    this.#owner = owner
    this.id = id
    this.direction = direction
  }

  /** Whether the peer has had this end's SYN or ACK. */
  get hasSent(): boolean {
    return this.#hasSent
  }

  /** The data may be lent. */
  append(data: Uint8Array): void {
    if (data.length === 0) return
    const { received } = this
    if (received.length === 0) this.received = data.constructor === Uint8Array ? kept(data) : plainBytes(kept(data))
    else this.received = concatBytes(received, data)
  }

  /** Takes bytes off the start of `received`. A promoted stream does not deliver them again. */
  consume(count: number): void {
    this.received = count === this.received.length ? NOTHING : this.received.subarray(count)
  }

  /** Whether the parts can go at once. */
  canSend(parts: readonly Uint8Array[]): boolean {
    const { link, pacer } = this.#owner
    const length = this.#lengthWith(parts)
    return length <= this.sendWindowBytes && !link.isCongested && pacer.admits(length)
  }

  /** Sends copies of the parts in one frame, after the negotiation's answer if that is owed. */
  send(parts: readonly Uint8Array[]): void {
    const { link } = this.#owner
    const length = this.#lengthWith(parts)
    if (length === 0) return
    const flags = this.#hasSent ? 0 : this.direction === 'inbound' ? FLAG_ACK : FLAG_SYN
    link.sendHeader(TYPE_DATA, flags, this.id, length)
    if (this.owedAnswer !== undefined) link.sendCopy(this.owedAnswer)
    for (const part of parts) link.sendCopy(part)
    this.owedAnswer = undefined
    this.#hasSent = true
    this.sendWindowBytes -= length
    this.#owner.pacer.onWritten(length, length <= SPARSE_BYTES)
  }

  /** The FIN has a frame of its own, since stock js-libp2p loses data that comes with one. */
  sendFin(): void {
    this.#owner.link.sendHeader(TYPE_WINDOW_UPDATE, FLAG_FIN, this.id, 0)
  }

  /** The exchange is over. Whatever the peer still sends is ignored. */
  finish(): void {
    this.#owner.forget(this)
  }

  reset(errorCode = 0): void {
    this.send([])
    this.#owner.link.sendHeader(TYPE_WINDOW_UPDATE, FLAG_RST, this.id, errorCode)
    this.finish()
  }

  /** Turns this into a libp2p stream, and gives that to the listener. */
  promote(): void {
    this.#owner.promote(this)
  }

  #lengthWith(parts: readonly Uint8Array[]): number {
    let length = this.owedAnswer?.length ?? 0
    for (const part of parts) length += part.length
    return length
  }
}
