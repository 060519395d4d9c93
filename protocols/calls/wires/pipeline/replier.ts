import type { AnyProtocol } from '../../definition/protocol.ts'
import type { SendCredit } from '../../limits/credit.ts'
import { FIXED_WINDOW_BYTES, type ReceiveWindow } from '../../limits/receive-window.ts'
import type { Progress, Refusal, Replier } from '../../model/wire.ts'
import { MAX_REASON_BYTES } from './frames.ts'
import type { PipelineEnd } from './pipeline-end.ts'

/** Sends the answers to one pipelined call. */
export class PipelineReplier implements Replier {
  readonly replyCredit: SendCredit | undefined
  /** Set once the upload is accepted. */
  uploadWindow: ReceiveWindow | undefined
  hasWholeUpload = false
  onFinished: (() => void) | undefined
  readonly #end: PipelineEnd
  readonly #id: number
  readonly #protocol: AnyProtocol
  #isFinished = false

  constructor(end: PipelineEnd, id: number, protocol: AnyProtocol) {
    this.#end = end
    this.#id = id
    this.#protocol = protocol
    this.replyCredit = protocol.streaming ? end.createCredit(id, FIXED_WINDOW_BYTES) : undefined
  }

  reply(message: Uint8Array): Promise<void> | undefined {
    return this.#sendLast('reply', message)
  }

  sendFailure(failure: Uint8Array): Promise<void> | undefined {
    return this.#sendLast('failure', failure)
  }

  send(message: Uint8Array): Promise<void> | undefined {
    return this.#end.sendItem(this.#id, message, this.replyCredit as SendCredit)
  }

  end(): Promise<void> | undefined {
    return this.#sendLast('end')
  }

  untilWritten(): Promise<void> | undefined {
    return this.#end.writer.untilWritten(this.#id)
  }

  acceptUpload(call: { isAwaiting: boolean }): void {
    this.uploadWindow = this.#end.createWindow(call, this.#protocol.maxRequestBytes, (bytes) => this.#grant(bytes))
    this.uploadWindow.open()
  }

  onTaken(messageBytes: number): void {
    this.uploadWindow?.onTaken(messageBytes)
  }

  onAwaited(): void {
    this.uploadWindow?.onAwaited()
  }

  reassure(): void {
    if (this.hasWholeUpload) this.#grant(0)
  }

  progress(): Progress {
    return this.#end.progress(this.#id)
  }

  refuse({ code, hasRun, reason, retryAfterMs }: Refusal): void {
    const { writer, version } = this.#end
    this.#finish()
    // The caller does not wait for these.
    if (code === 'aborted' || code === 'relay-limit') return
    // A version that cannot say this shows it by ending the pipeline.
    if (!version.explainsRefusals && hasRun && code === 'host-closed') return
    const maxRequestBytes = code === 'too-large' ? this.#protocol.maxRequestBytes : undefined
    const frame = { type: 'refusal', id: this.#id, code, hasRun, retryAfterMs, maxRequestBytes } as const
    if (version.explainsRefusals)
      return writer.sendControl(frame, new TextEncoder().encode(reason).subarray(0, MAX_REASON_BYTES))
    // There, any code but these two promises that the handler has not started.
    writer.sendControl({ ...frame, code: hasRun && code !== 'timeout' ? 'no-response' : code, hasRun: false })
  }

  #grant(bytes: number): void {
    this.#end.writer.sendControl({ type: 'credit', id: this.#id, bytes })
  }

  /** The call stays listed until its last frame is written, so that it can still be cancelled. */
  #sendLast(type: 'reply' | 'failure' | 'end', body?: Uint8Array): Promise<void> | undefined {
    this.replyCredit?.close()
    const writing = this.#end.writer.send({ type, id: this.#id }, body)
    return writing === undefined ? void this.#finish() : writing.then(() => this.#finish())
  }

  #finish(): void {
    if (this.#isFinished) return
    this.#isFinished = true
    this.#end.forget(this.#id)
    this.replyCredit?.close()
    this.uploadWindow?.close()
    this.onFinished?.()
  }
}
