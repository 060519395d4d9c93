import type { Stream } from '@libp2p/interface'
import { PeerlineError } from '../../../../core/errors.ts'
import type { ShortStream, ShortStreamListener } from '../../../connection/muxer/short-stream.ts'
import type { ShortStreams } from '../../../connection/muxer/short-streams.ts'
import { opening, startsWith } from '../../../connection/negotiation/multistream.ts'
import { statedFailure } from '../../../connection/streams/error-codes.ts'
import { endedEarly, statedClose } from '../../../connection/streams/stream-failure.ts'
import type { Place } from '../../limits/send-queue.ts'
import type { OutboundCall } from '../../model/outbound-call.ts'
import type { Exchange } from '../../model/wire.ts'
import { type PlainConnection, reportFailure, StreamExchange } from './exchange.ts'
import { frame, unframe } from './framed-stream.ts'

/**
 * One attempt of a call with one reply, on a short stream. To the peer it is a plain call. It takes a reply that is
 * as expected, and leaves everything else to a {@link StreamExchange}.
 */
export class ShortExchange implements Exchange, ShortStreamListener {
  readonly #over: PlainConnection
  readonly #call: OutboundCall
  readonly #place: Place
  readonly #framing: 'eof' | 'varint'
  #stream: ShortStream | undefined
  #isConfirmed = false

  constructor(over: PlainConnection, call: OutboundCall, place: Place, framing: 'eof' | 'varint') {
    this.#over = over
    this.#call = call
    this.#place = place
    this.#framing = framing
  }

  /** Gives `false`, and has done nothing, if the request cannot go at once. */
  start(streams: ShortStreams, id: string, body: Uint8Array): boolean {
    this.#stream = streams.open(id, frame(this.#framing, body), this)
    if (this.#stream === undefined) return false
    this.#call.onOpening(this)
    this.#call.onSent(this, id)
    return true
  }

  onReceived(stream: ShortStream): void {
    const call = this.#call
    const reply = call.isCarriedBy(this) ? this.#replyIn(stream) : undefined
    if (reply === false) return stream.promote()
    // Until its FIN, the peer counts the stream against its limit.
    if (stream.sawFin) {
      stream.finish()
      this.#place.release()
    }
    if (reply !== undefined) call.onMessage(this, reply)
  }

  onEnd(isReset: boolean): void {
    this.#place.release()
    if (!this.#call.isCarriedBy(this)) return
    const stated = isReset ? statedFailure(this.#stream) : statedClose(this.#over.connection)
    reportFailure(this.#over, this.#call, this, stated ?? endedEarly(isReset), this.#isConfirmed)
  }

  onPromoted(stream: Stream): void {
    if (!this.#call.isCarriedBy(this)) {
      stream.abort(new PeerlineError('timeout', 'the peer did not close the stream'))
      return this.#place.release()
    }
    const exchange = new StreamExchange(this.#over, this.#call, this.#place)
    this.#call.onMoved(exchange)
    exchange.resume(stream, this.#isConfirmed)
  }

  cancel(): void {
    this.#stream?.reset()
    this.#place.release()
  }

  #replyIn(stream: ShortStream): Uint8Array | undefined | false {
    const { received, sawFin } = stream
    if (!this.#isConfirmed) {
      const confirmation = opening(stream.protocol)
      if (!startsWith(received, confirmation)) return !sawFin && startsWith(confirmation, received) ? undefined : false
      stream.consume(confirmation.length)
      this.#isConfirmed = true
    }
    return unframe(this.#framing, stream.received, sawFin, this.#call.protocol.maxResponseBytes)
  }
}
