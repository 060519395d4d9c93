import type { Connection, PeerId, Stream, StreamHandler } from '@libp2p/interface'
import type { ShortStream, ShortStreamListener } from '../../../connection/muxer/short-stream.ts'
import { shortStreamHandlers } from '../../../connection/muxer/short-streams.ts'
import { NOT_TAKEN } from '../../../connection/streams/error-codes.ts'
import { hasManyMessages } from '../../definition/protocol.ts'
import { InboundCall } from '../../model/inbound-call.ts'
import type { Responder, Route } from '../../model/responder.ts'
import type { Refusal, Replier } from '../../model/wire.ts'
import { frame, unframe } from './framed-stream.ts'
import { interruption, StreamReplier } from './replier.ts'

/** Makes the libp2p handler that serves a route on plain streams, and on short ones where the protocol fits them. */
export function plainHandler(responder: Responder, route: Route): StreamHandler {
  const { protocol } = route
  const { framing } = protocol
  const handler = async (stream: Stream, { remotePeer }: Connection): Promise<void> => {
    const replier = new StreamReplier(stream, protocol, () => call)
    const call: InboundCall = new InboundCall(responder, route, stream.protocol, remotePeer, replier)
    if (call.admit()) await call.context.runInAsyncScope(() => replier.receive())
  }
  if (typeof framing !== 'string' || hasManyMessages(protocol)) return handler
  shortStreamHandlers.set(handler, (stream, { remotePeer }) => {
    const body = unframe(framing, stream.received, stream.sawFin, protocol.maxRequestBytes)
    if (body === false) stream.promote()
    else if (body !== undefined) new ShortReplier(responder, route, stream, remotePeer, framing).run(body)
  })
  return handler
}

/** Serves a call whose request has arrived whole on a short stream. Once that is promoted, a stream's replier does. */
class ShortReplier implements Replier, ShortStreamListener {
  readonly #stream: ShortStream
  readonly #framing: 'eof' | 'varint'
  readonly #call: InboundCall
  #promoted: StreamReplier | undefined
  #hasEnded = false

  constructor(responder: Responder, route: Route, stream: ShortStream, peer: PeerId, framing: 'eof' | 'varint') {
    this.#stream = stream
    this.#framing = framing
    this.#call = new InboundCall(responder, route, stream.protocol, peer, this)
    stream.listener = this
  }

  run(body: Uint8Array): void {
    if (this.#call.admit()) this.#call.onRequest(body)
  }

  reply(message: Uint8Array): Promise<void> | undefined {
    const stream = this.#stream
    const parts = frame(this.#framing, message)
    if (!stream.canSend(parts)) stream.promote()
    if (this.#promoted !== undefined) return this.#promoted.reply(message)
    stream.send(parts)
    stream.sendFin()
    stream.finish()
    return undefined
  }

  sendFailure(failure: Uint8Array): Promise<void> | undefined {
    return this.#promoted === undefined ? void this.#stream.reset() : this.#promoted.sendFailure(failure)
  }

  refuse(refusal: Refusal): void {
    if (this.#promoted !== undefined) this.#promoted.refuse(refusal)
    else if (!this.#hasEnded) this.#stream.reset(refusal.code === 'host-closed' && !refusal.hasRun ? NOT_TAKEN : 0)
  }

  /** Whatever follows the request means nothing. */
  onReceived(): void {}

  onEnd(isReset: boolean): void {
    this.#hasEnded = true
    this.#call.fail(interruption(isReset))
  }

  onPromoted(stream: Stream): void {
    this.#promoted = new StreamReplier(stream, this.#call.protocol, () => this.#call)
  }
}
