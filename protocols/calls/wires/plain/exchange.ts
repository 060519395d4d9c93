import type { Connection, Stream } from '@libp2p/interface'
import { attach } from '../../../../core/attach.ts'
import { PeerlineError, toPeerlineError } from '../../../../core/errors.ts'
import { printable } from '../../../../core/printable.ts'
import type { FramedError } from '../../../codecs/framing.ts'
import { sessionOf } from '../../../connection/muxer/yamux-session.ts'
import { readConfirmation, type StreamOpener } from '../../../connection/negotiation/opener.ts'
import { endingOf, isNotTaken, statedFailure } from '../../../connection/streams/error-codes.ts'
import type { MuxerExtras } from '../../../connection/streams/flow-control.ts'
import { blameRelay, streamFailure } from '../../../connection/streams/stream-failure.ts'
import { hasPreamble } from '../../definition/protocol.ts'
import { costOf, FIRST_WINDOW_BYTES, SendCredit } from '../../limits/credit.ts'
import type { Place } from '../../limits/send-queue.ts'
import type { OutboundCall } from '../../model/outbound-call.ts'
import type { Exchange, MessageSink, Progress } from '../../model/wire.ts'
import { FramedStream } from './framed-stream.ts'

const LINGER_MS = 1000

/** What plain exchanges on one connection share. */
export interface PlainConnection {
  readonly connection: Connection
  readonly opener: StreamOpener
  /** The peer has answered a negotiation. */
  onAnswered(): void
  /** The peer no longer speaks the id that it was known to, so the call has to be sent again. */
  onOtherId(call: OutboundCall): void
}

export function takesStreams(connection: Connection): boolean {
  return connection.status === 'open' && !sessionOf(connection)?.endings.isPeerClosing
}

/**
 * Tells the call that its stream ended early. A reset with a code that comes in place of the negotiation's answer shows
 * that no handler ran, if the muxer is yamux. A QUIC reset can overtake that answer.
 */
export function reportFailure(
  { connection }: PlainConnection,
  call: OutboundCall,
  exchange: Exchange,
  error: PeerlineError,
  isAgreed: boolean,
): void {
  const isEarlyReset = !isAgreed && endingOf(error)?.scope === 'stream' && sessionOf(connection) !== undefined
  if (isEarlyReset) call.onRefusal(exchange, statedFailure(error, { isAgreed }) as PeerlineError)
  else if (isNotTaken(error) || error.code === 'unsupported-protocol') call.onRefusal(exchange, error)
  else call.onError(exchange, blameRelay(error, connection))
}

/** One attempt of a call on a libp2p stream of its own, as every implementation expects it. */
export class StreamExchange implements Exchange, MessageSink {
  readonly #over: PlainConnection
  readonly #call: OutboundCall
  /** Held until the stream has ended, since until then the peer counts it against its limit. */
  #place: Place | undefined
  #framed: FramedStream | undefined
  /** How far replies may be read ahead of the caller. */
  #readAhead: SendCredit | undefined
  #isRequestWhole = false
  #isAgreed = false

  constructor(over: PlainConnection, call: OutboundCall, place: Place) {
    this.#over = over
    this.#call = call
    this.#place = place
  }

  start(): void {
    this.#call.onOpening(this)
    void this.#guarded(() => this.#openAndSend())
  }

  /** Goes on with a short stream that was promoted after its request had been sent. */
  resume(stream: Stream, isConfirmed: boolean): void {
    const framed = this.#adopt(stream)
    this.#isRequestWhole = true
    this.#isAgreed = isConfirmed
    void this.#guarded(async () => {
      if (isConfirmed || (await this.#isConfirmed(framed))) await this.#receive(framed)
    })
  }

  async send(message: Uint8Array): Promise<void> {
    // A failed write shows in the read too, which runs beside it: a peer may answer before it has read everything.
    await this.#framed?.write('request', new Uint8Array(message)).catch((error: PeerlineError) => {
      if (error.code === 'invalid-argument') this.#call.fail(error)
    })
  }

  end(): undefined {
    const { framing } = this.#call.protocol
    this.#isRequestWhole = true
    if (typeof framing === 'string' || framing.halfClose !== false || this.#call.protocol.uploading) this.#close()
  }

  /** A plain stream carries no error from the caller. The reset that follows tells the handler that the upload failed. */
  sendFailure(): undefined {}

  onTaken(messageBytes: number): void {
    this.#readAhead?.grant(costOf(messageBytes))
    ;(this.#framed?.stream as MuxerExtras | undefined)?.reportRead?.()
  }

  progress(): Progress {
    return this.#framed?.progress() ?? { sentBytes: 0, receivedBytes: 0 }
  }

  cancel(error: PeerlineError): void {
    this.#framed?.stream.abort(error)
    this.#readAhead?.close()
  }

  async #guarded(work: () => Promise<void>): Promise<void> {
    try {
      await work()
    } catch (thrown) {
      const error = toPeerlineError(thrown, 'connection-closed', 'the exchange failed')
      this.#framed?.stream.abort(error)
      reportFailure(this.#over, this.#call, this, error, this.#isAgreed)
    }
    this.#release()
  }

  async #openAndSend(): Promise<void> {
    const call = this.#call
    const { protocol } = call
    const { connection, opener } = this.#over
    // An upload's handler starts once the protocol is agreed, and so does one whose framing reads nothing.
    const startsUnasked = protocol.uploading || typeof protocol.framing === 'object'
    if (startsUnasked && takesStreams(connection)) call.onOffered(this)
    const { stream, isLazy } = await opener.open(connection, protocol.ids, call)
    const framed = this.#adopt(stream)
    this.#isAgreed = !isLazy
    if (!isLazy) this.#over.onAnswered()
    // A source can be read only once, and a preamble may wait for the peer. So these wait for the protocol first.
    const confirmsFirst = isLazy && (protocol.uploading === true || hasPreamble(protocol))
    this.#checkWanted()
    if (confirmsFirst && !(await this.#isConfirmed(framed))) return
    if (hasPreamble(protocol)) await framed.runPreamble('caller', connection.remotePeer, { ...call.settings.metadata })
    const body = await call.bodyFor(stream.protocol)
    this.#checkWanted()
    if (isNotTaken(stream)) throw streamFailure(stream)
    call.onSent(this, stream.protocol)
    if (body === undefined) call.onAccepted(this)
    else void this.send(body).then(() => this.end())
    if (!isLazy || confirmsFirst || (await this.#isConfirmed(framed))) await this.#receive(framed)
  }

  #adopt(stream: Stream & MuxerExtras): FramedStream {
    attach(stream, { onPeerRead: () => this.#call.onProgress(this) })
    this.#framed = new FramedStream(stream, this.#call.protocol)
    return this.#framed
  }

  #checkWanted(): void {
    if (!this.#call.isCarriedBy(this)) throw new PeerlineError('aborted', 'the request was given up')
  }

  /** Reads the answer to a lazy proposal. If that is a no, the call goes back to be negotiated in full. */
  async #isConfirmed({ stream, reader }: FramedStream): Promise<boolean> {
    this.#isAgreed = await readConfirmation(reader, stream.protocol)
    if (this.#isAgreed) return true
    this.#over.opener.forget(this.#over.connection, stream.protocol)
    stream.abort(new PeerlineError('unsupported-protocol', `the peer no longer speaks ${stream.protocol}`))
    this.#release()
    if (this.#call.onUndelivered(this)) this.#over.onOtherId(this.#call)
    return false
  }

  async #receive(framed: FramedStream): Promise<void> {
    const call = this.#call
    let message = await framed.read('response')
    if (call.protocol.streaming) this.#readAhead = new SendCredit(FIRST_WINDOW_BYTES)
    while (this.#readAhead && message instanceof Uint8Array && call.isCarriedBy(this)) {
      call.onMessage(this, message)
      const waiting = this.#readAhead.spend(message.length)
      if (waiting) await this.#untilTaken(framed, waiting)
      message = await framed.read('response')
    }
    if (message === undefined) call.onEnd(this)
    else if (message instanceof Uint8Array) call.onMessage(this, message)
    else this.#reportError(message)
    // A FIN would pass an unfinished upload off as a whole one.
    if (this.#isRequestWhole) this.#close()
    else if (call.protocol.uploading) framed.stream.abort(new PeerlineError('aborted', 'the call has been answered'))
    await framed.linger(LINGER_MS)
  }

  /** The stream may end while nobody reads. The call then settles, and the rest is still read as the caller asks. */
  async #untilTaken({ stream, reader }: FramedStream, taken: Promise<void>): Promise<void> {
    const onClose = (): void => {
      this.#release()
      const error = reader.sawFin ? undefined : blameRelay(streamFailure(stream), this.#over.connection)
      this.#call.onClosedUnread(this, error)
    }
    if (stream.status !== 'open') onClose()
    stream.addEventListener('close', onClose)
    await taken
    stream.removeEventListener('close', onClose)
  }

  #reportError({ code, message, body, mayHaveRun, retryAfterMs }: FramedError): void {
    const call = this.#call
    if (code === 'application') return call.onFailure(this, body ?? new Uint8Array())
    const text = `the peer answered ${call.protocol.id} with an error${message ? `: ${printable(String(message))}` : ''}`
    const error = new PeerlineError(code, text, { data: retryAfterMs === undefined ? undefined : { retryAfterMs } })
    if (mayHaveRun === false) call.onRefusal(this, error, code === 'throttled' ? retryAfterMs : undefined)
    else call.onError(this, error)
  }

  #close(): void {
    this.#framed?.stream.close().catch(() => {})
  }

  #release(): void {
    this.#place?.release()
    this.#place = undefined
  }
}
