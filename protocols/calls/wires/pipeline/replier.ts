import type { AnyProtocol } from '../../definition/protocol.ts'
import { ReceiveCredit, SendCredit, WINDOW_BYTES } from '../../limits/credit.ts'
import type { Refusal, Replier } from '../../model/wire.ts'
import { type ExchangeOwner, sendItem } from './exchange.ts'
import { MAX_REASON_BYTES } from './frames.ts'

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
    return this.#sendLast('reply', message)
  }

  sendFailure(failure: Uint8Array): Promise<void> | undefined {
    return this.#sendLast('failure', failure)
  }

  send(message: Uint8Array): Promise<void> | undefined {
    return sendItem(this.#owner.writer, this.#id, message, this.replyCredit as SendCredit)
  }

  end(): void {
    this.#finish()
    this.#owner.writer.sendControl({ type: 'end', id: this.#id })
  }

  acceptUpload(): void {
    this.#owner.writer.sendControl({ type: 'credit', id: this.#id, bytes: WINDOW_BYTES })
  }

  onTaken(messageBytes: number): void {
    const bytes = this.uploadCredit?.onTaken(messageBytes)
    if (bytes) this.#owner.writer.sendControl({ type: 'credit', id: this.#id, bytes })
  }

  refuse({ code, hasRun, reason, retryAfterMs }: Refusal): void {
    const { writer, version } = this.#owner
    writer.cancel(this.#id)
    this.#finish()
    // The caller does not wait for the first. A version that cannot say the second shows it by ending the pipeline.
    if (code === 'aborted' || (!version.explainsRefusals && hasRun && code === 'host-closed')) return
    const maxRequestBytes = code === 'too-large' ? this.#protocol.maxRequestBytes : undefined
    const frame = { type: 'refusal', id: this.#id, code, hasRun, retryAfterMs, maxRequestBytes } as const
    if (!version.explainsRefusals) {
      // There, any code but these two promises that the handler has not started.
      const truthful = hasRun && code !== 'timeout' ? 'no-response' : code
      return writer.sendControl({ ...frame, code: truthful, hasRun: false })
    }
    writer.sendControl(frame, new TextEncoder().encode(reason).subarray(0, MAX_REASON_BYTES))
  }

  /** The call stays listed while a long message is written, so that it can still be cancelled. */
  #sendLast(type: 'reply' | 'failure', body: Uint8Array): Promise<void> | undefined {
    const writing = this.#owner.writer.sendMessage({ type, id: this.#id }, body)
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
