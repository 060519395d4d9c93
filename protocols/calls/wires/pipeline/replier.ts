import type { AnyProtocol } from '../../definition/protocol.ts'
import { ReceiveCredit, SendCredit, WINDOW_BYTES } from '../../limits/credit.ts'
import type { Refusal, Replier } from '../../model/wire.ts'
import { type ExchangeOwner, sendItem } from './exchange.ts'
import { FrameType, header, MAX_REASON_BYTES, MAX_UINT32, REASONS } from './frames.ts'

/** Sends the answers to one pipelined call. */
export class PipelineReplier implements Replier {
  readonly replyCredit: SendCredit | undefined
  readonly uploadCredit: ReceiveCredit | undefined
  onFinished: (() => void) | undefined
  readonly #owner: ExchangeOwner
  readonly #id: number
  readonly #protocol: AnyProtocol
  #isFinished = false

  constructor(owner: ExchangeOwner, id: number, protocol: AnyProtocol) {
    this.#owner = owner
    this.#id = id
    this.#protocol = protocol
    this.replyCredit = protocol.streaming ? new SendCredit() : undefined
    this.uploadCredit = protocol.uploading ? new ReceiveCredit() : undefined
  }

  reply(message: Uint8Array): Promise<void> | undefined {
    return this.#sendLast(FrameType.REPLY, message)
  }

  sendFailure(failure: Uint8Array): Promise<void> | undefined {
    return this.#sendLast(FrameType.FAILURE, failure)
  }

  send(message: Uint8Array): Promise<void> | undefined {
    return sendItem(this.#owner.writer, this.#id, message, this.replyCredit as SendCredit)
  }

  end(): void {
    this.#finish()
    this.#owner.writer.sendControl(header(FrameType.END, this.#id))
  }

  acceptUpload(): void {
    this.#owner.writer.sendControl(header(FrameType.CREDIT, this.#id, WINDOW_BYTES))
  }

  onTaken(messageBytes: number): void {
    const bytes = this.uploadCredit?.onTaken(messageBytes)
    if (bytes) this.#owner.writer.sendControl(header(FrameType.CREDIT, this.#id, bytes))
  }

  refuse({ code, hasRun, reason, retryAfterMs }: Refusal): void {
    const { writer, isV1 } = this.#owner
    writer.cancel(this.#id)
    this.#finish()
    // The caller does not wait for the first. Version 1 shows the second by ending the pipeline.
    if (code === 'aborted' || (isV1 && hasRun && code === 'host-closed')) return
    const value = code === 'too-large' ? this.#protocol.maxRequestBytes : Math.min(retryAfterMs, MAX_UINT32)
    const number = Math.max(0, REASONS.indexOf(code))
    if (isV1) return writer.sendControl(header(FrameType.REFUSAL, this.#id, value, 0, number))
    const body = reason === undefined ? undefined : new TextEncoder().encode(reason).subarray(0, MAX_REASON_BYTES)
    writer.sendControl(header(FrameType.REFUSAL, this.#id, value, Number(hasRun), number), body)
  }

  /** The call stays listed while a long message is written, so that it can still be cancelled. */
  #sendLast(type: number, body: Uint8Array): Promise<void> | undefined {
    const writing = this.#owner.writer.sendMessage(header(type, this.#id), body)
    return writing === undefined ? void this.#finish() : writing.then(() => this.#finish())
  }

  #finish(): void {
    if (this.#isFinished) return
    this.#isFinished = true
    this.#owner.forget(this.#id)
    this.replyCredit?.close()
    this.onFinished?.()
  }
}
