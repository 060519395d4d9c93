import type { Stream } from '@libp2p/interface'
import { attach } from '../../../core/attach.ts'
import { GATED, NO_MORE_TAKEN, NOT_TAKEN, noteEnding, noteReset } from '../streams/error-codes.ts'
import type { MuxerExtras } from '../streams/flow-control.ts'
import type { BatchingLink } from './batching-link.ts'
import { FLAG_RST, FLAG_SYN, type Frame, TYPE_DATA, TYPE_GO_AWAY, TYPE_WINDOW_UPDATE } from './frames.ts'
import type { Yamux, YamuxStream } from './yamux-internals.ts'

/** More streams than this are never on their way at once. */
const MAX_UNTAKEN_STREAMS = 4096

/**
 * Reads the error codes of one connection, which yamux drops, and tells the peer on closing which streams were taken.
 * That notice is a reset of the peer's next stream. A GoAway with a code would make js-libp2p drop unread replies.
 */
export class Endings {
  /** The peer takes no more streams. */
  isPeerClosing = false
  readonly #session: object
  readonly #yamux: Yamux
  readonly #link: BatchingLink
  readonly #receive: (frame: Frame) => void
  #nextPeerId: number
  #isClosing = false

  /** `receive` handles a frame as if the peer had sent it. */
  constructor(session: object, yamux: Yamux, link: BatchingLink, receive: (frame: Frame) => void) {
    this.#session = session
    this.#yamux = yamux
    this.#link = link
    this.#receive = receive
    this.#nextPeerId = yamux.nextStreamID % 2 === 0 ? 1 : 2
  }

  /** From now on, every new stream is reset before anything reads it. */
  stopTaking(): void {
    if (!this.#isClosing) this.#link.sendHeader(TYPE_WINDOW_UPDATE, FLAG_RST, this.#nextPeerId, NO_MORE_TAKEN)
    this.#isClosing = true
  }

  /** Gives `true` for a frame that needs no further handling. */
  onFrame({ header: { type, flag, streamID, length } }: Frame): boolean {
    if (type === TYPE_GO_AWAY) {
      for (const subject of [this.#session, ...this.#yamux.streams]) noteEnding(subject, 'connection', length)
    } else if (type === TYPE_WINDOW_UPDATE && flag & FLAG_RST && length !== 0) {
      if (length === NO_MORE_TAKEN) return this.#onPeerClosing(streamID)
      const stream = this.#yamux.streams.find((each) => (each as YamuxStream).streamId === streamID)
      if (stream !== undefined) noteReset(stream, length)
    }
    if (!(flag & FLAG_SYN) || (type !== TYPE_DATA && type !== TYPE_WINDOW_UPDATE)) return false
    if (this.#isClosing) this.#link.sendHeader(TYPE_WINDOW_UPDATE, FLAG_RST, streamID, NOT_TAKEN)
    else if (streamID >= this.#nextPeerId) this.#nextPeerId = streamID + 2
    return this.#isClosing
  }

  #onPeerClosing(firstId: number): true {
    if (this.isPeerClosing) return true
    this.isPeerClosing = true
    const lastId = this.#yamux.nextStreamID - 2
    for (let id = lastId; id >= Math.max(1, firstId, lastId - 2 * MAX_UNTAKEN_STREAMS); id -= 2) {
      this.#receive({ header: { type: TYPE_WINDOW_UPDATE, flag: FLAG_RST, streamID: id, length: NOT_TAKEN } })
    }
    return true
  }
}

/** Makes the stream's coming reset carry an error code. Only Peerline's muxer can send one. */
export function markReset(anyStream: Stream & MuxerExtras, errorCode: number): void {
  if (anyStream.flush === undefined) return
  const stream = anyStream as YamuxStream
  const header = { type: TYPE_WINDOW_UPDATE, flag: FLAG_RST, streamID: stream.streamId, length: errorCode }
  attach(stream, { sendReset: () => void stream.sendFrame(header) })
}

/** Resets a stream so that the peer reads `refused`. */
export function refuseStream(stream: Stream, error: Error): void {
  markReset(stream, GATED)
  stream.abort(error)
}
