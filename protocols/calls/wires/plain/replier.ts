import type { Stream } from '@libp2p/interface'
import { attach } from '../../../../core/attach.ts'
import { PeerlineError, toPeerlineError } from '../../../../core/errors.ts'
import type { FramedError } from '../../../codecs/framing.ts'
import { markReset } from '../../../connection/muxer/endings.ts'
import { NOT_TAKEN } from '../../../connection/streams/error-codes.ts'
import type { MuxerExtras } from '../../../connection/streams/flow-control.ts'
import { type AnyProtocol, hasPreamble } from '../../definition/protocol.ts'
import type { InboundCall } from '../../model/inbound-call.ts'
import type { Progress, Refusal, Replier } from '../../model/wire.ts'
import { FramedStream } from './framed-stream.ts'

/** What a framing may tell the caller where the refusal has no reason of its own. */
const REFUSALS: Partial<Record<FramedError['code'], string>> = {
  refused: 'the caller is not allowed',
  throttled: 'too many requests',
  'too-large': 'the request is too large',
  undecodable: 'the request is malformed',
  timeout: 'the deadline passed',
  'host-closed': 'the host is closing',
  'no-response': 'the handler failed',
}

/** Serves one call on a libp2p stream of its own. Unless the framing carries errors, it can only refuse by a reset. */
export class StreamReplier implements Replier {
  readonly #framed: FramedStream
  readonly #protocol: AnyProtocol
  readonly #getCall: () => InboundCall
  /** An error can be written only `between` messages. Once `answered`, the stream's end is no failure. */
  #state: 'preamble' | 'between' | 'writing' | 'answered'
  /** An upload is read one message ahead of the handler. This resolves when that one has been taken. */
  #taken: PromiseWithResolvers<void> | undefined

  constructor(stream: Stream & MuxerExtras, protocol: AnyProtocol, getCall: () => InboundCall) {
    this.#protocol = protocol
    this.#getCall = getCall
    this.#state = hasPreamble(protocol) ? 'preamble' : 'between'
    this.#framed = new FramedStream(stream, protocol, (bytes) => this.#reserve(bytes))
    attach(stream, { onPeerRead: () => getCall().onProgress() })
    // The peer's FIN only ends its request. A reset, or the loss of the connection, cancels the call.
    stream.addEventListener('close', () => this.#onInterrupted())
  }

  /** Reads the request, and hands it to the call. */
  async receive(): Promise<void> {
    const call = this.#getCall()
    const framed = this.#framed
    call.onWaiting()
    try {
      const metadata = hasPreamble(this.#protocol) ? await framed.runPreamble('handler', call.peer, {}) : undefined
      if (this.#state === 'preamble') this.#state = 'between'
      const body = this.#protocol.uploading ? undefined : await framed.read('request')
      if (framed.stream.status !== 'open') return this.#onInterrupted()
      if (body === undefined && !this.#protocol.uploading) {
        throw new PeerlineError('undecodable', 'the stream ended before the request')
      }
      if (body !== undefined) framed.reader.discard()
      call.onRequest(body as Uint8Array | undefined, { metadata })
    } catch (error) {
      this.#onFailure(error)
    }
  }

  acceptUpload(): void {
    this.#receiveUpload().catch((error) => this.#onFailure(error))
  }

  onTaken(): void {
    this.#taken?.resolve()
    ;(this.#framed.stream as MuxerExtras).reportRead?.()
  }

  reassure(): void {
    if (this.#framed.reader.sawFin) (this.#framed.stream as MuxerExtras).reportRead?.()
  }

  progress(): Progress {
    return this.#framed.progress()
  }

  async reply(message: Uint8Array): Promise<void> {
    await this.#write(message)
    if (this.#state === 'between') await this.#close()
  }

  send(message: Uint8Array): Promise<void> {
    return this.#write(new Uint8Array(message))
  }

  end(): undefined {
    void this.#close()
  }

  sendFailure(body: Uint8Array): Promise<void> {
    return this.#endWith({ code: 'application', body, mayHaveRun: true })
  }

  refuse({ code, hasRun, reason, retryAfterMs }: Refusal): void {
    const message = reason ?? REFUSALS[code]
    if (code === 'host-closed' && !hasRun) markReset(this.#framed.stream, NOT_TAKEN)
    void this.#endWith({ code, message, mayHaveRun: hasRun, ...(retryAfterMs > 0 && { retryAfterMs }) })
  }

  /** An upload whose handler has begun is slowed, where a single request is refused. */
  #reserve(bytes: number): Promise<void> | undefined {
    const call = this.#getCall()
    const checkWanted = (): undefined => {
      if (call.isSettled) throw call.signal.reason
    }
    const waiting = this.#protocol.uploading ? call.reserveInTurn(bytes) : void call.reserve(bytes)
    return waiting?.then(checkWanted) ?? checkWanted()
  }

  async #receiveUpload(): Promise<void> {
    const call = this.#getCall()
    while (this.#state !== 'answered') {
      const message = await this.#framed.read('request')
      if (message === undefined) return call.onEnd()
      // A framing may give more bytes than it read.
      await this.#reserve((message as Uint8Array).length)
      this.#taken = Promise.withResolvers()
      call.onMessage(message as Uint8Array)
      await this.#taken.promise
    }
  }

  async #write(message: Uint8Array): Promise<void> {
    this.#state = 'writing'
    try {
      await this.#framed.write('response', message)
      if (this.#state === 'writing') this.#state = 'between'
    } catch (error) {
      this.#onFailure(error)
    }
  }

  /** A reset would drop what is still on its way, so the peer gets as long as a request does to take that and close. */
  async #close(): Promise<void> {
    const { stream } = this.#framed
    this.#state = 'answered'
    this.#taken?.resolve()
    void this.#framed.linger(this.#protocol.timeoutMs)
    await stream.close().catch((error) => stream.abort(error))
  }

  async #endWith(error: FramedError): Promise<void> {
    const { stream } = this.#framed
    const canWrite = this.#state === 'between' && stream.status === 'open' && typeof this.#protocol.framing === 'object'
    this.#state = 'answered'
    this.#taken?.resolve()
    if (canWrite) void this.#framed.linger(this.#protocol.timeoutMs)
    const isWritten = canWrite && (await this.#framed.writeError(error).catch(() => false))
    if (isWritten) await stream.close().catch(() => {})
    else stream.abort(new PeerlineError(error.code, error.message ?? 'the call failed'))
  }

  #onFailure(thrown: unknown): void {
    if (this.#state === 'answered') return
    if (this.#framed.stream.status !== 'open') return this.#onInterrupted()
    const error = toPeerlineError(thrown, 'connection-closed', 'the exchange failed')
    this.#getCall().fail(error)
  }

  #onInterrupted(): void {
    if (this.#state !== 'answered') this.#getCall().fail(interruption(this.#framed.stream.status === 'reset'))
  }
}

export function interruption(isReset: boolean): PeerlineError {
  if (isReset) return new PeerlineError('aborted', 'the caller gave the request up')
  return new PeerlineError('connection-closed', 'the connection closed before the reply was sent')
}
