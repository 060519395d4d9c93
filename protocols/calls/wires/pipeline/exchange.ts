import type { PeerlineError } from '../../../../core/errors.ts'
import { ReceiveCredit, SendCredit } from '../../limits/credit.ts'
import type { Place } from '../../limits/send-queue.ts'
import { isThenable } from '../../model/coding.ts'
import type { OutboundCall } from '../../model/outbound-call.ts'
import type { Exchange, MessageSink } from '../../model/wire.ts'
import type { Binding } from './channels.ts'
import type { FrameWriter } from './frame-writer.ts'
import type { Version } from './versions.ts'

const NOTHING = new Uint8Array(0)

/** What an exchange needs of the calling end of its pipeline. */
export interface ExchangeOwner {
  readonly writer: FrameWriter
  readonly version: Version
  forget(id: number): void
}

/** One attempt of a call on a pipeline. */
export class PipelineExchange implements Exchange, MessageSink {
  readonly id: number
  readonly call: OutboundCall
  readonly binding: Binding
  readonly idIndex: number
  readonly replyCredit: ReceiveCredit | undefined
  /** The size of the largest request message so far, for an error to name. */
  requestBytes = 0
  onFinished: (() => void) | undefined
  readonly #owner: ExchangeOwner
  readonly #place: Place
  /** It starts at 0, so the first grant shows that the peer has accepted the upload. */
  readonly #uploadCredit: SendCredit | undefined
  #state: 'unsent' | 'sent' | 'finished' = 'unsent'

  constructor(owner: ExchangeOwner, id: number, call: OutboundCall, binding: Binding, place: Place) {
    this.#owner = owner
    this.id = id
    this.call = call
    this.binding = binding
    this.idIndex = binding.idIndex
    this.#place = place
    this.replyCredit = call.protocol.streaming ? new ReceiveCredit() : undefined
    this.#uploadCredit = call.protocol.uploading ? new SendCredit(0) : undefined
  }

  get protocolId(): string {
    return this.binding.ids[this.idIndex] as string
  }

  get isSent(): boolean {
    return this.#state === 'sent'
  }

  sendRequest(): void {
    try {
      const body = this.call.bodyFor(this.protocolId)
      if (!isThenable(body)) return this.#write(body)
      body.then(
        (ready) => this.#write(ready),
        (error) => this.call.fail(error),
      )
    } catch (error) {
      this.call.fail(error as PeerlineError)
    }
  }

  send(message: Uint8Array): Promise<void> | undefined {
    this.requestBytes = Math.max(this.requestBytes, message.length)
    return sendItem(this.#owner.writer, this.id, message, this.#uploadCredit as SendCredit)
  }

  end(): void {
    if (this.isSent) this.#owner.writer.sendControl({ type: 'end', id: this.id })
  }

  sendFailure(failure: Uint8Array): Promise<void> | undefined {
    return this.#owner.writer.sendMessage({ type: 'failure', id: this.id }, failure)
  }

  onCredit(bytes: number): void {
    this.#uploadCredit?.grant(bytes)
    this.call.onAccepted(this)
    this.call.onProgress(this)
  }

  onTaken(messageBytes: number): void {
    const bytes = this.replyCredit?.onTaken(messageBytes)
    if (bytes) this.#owner.writer.sendControl({ type: 'credit', id: this.id, bytes })
  }

  cancel(): void {
    const { writer } = this.#owner
    const unwritten = this.isSent ? writer.cancel(this.id) : 'call'
    if (unwritten !== 'call' && unwritten !== 'open') writer.sendControl({ type: 'cancel', id: this.id })
    this.finish()
  }

  /** Takes the call off the wire. */
  finish(): void {
    if (this.#state === 'finished') return
    this.#state = 'finished'
    this.#owner.forget(this.id)
    this.#uploadCredit?.close()
    this.#place.release()
    this.onFinished?.()
  }

  #write(body: Uint8Array | undefined): void {
    if (this.#state !== 'unsent') return
    const { call, id } = this
    const { writer, version } = this.#owner
    const type = body === undefined ? 'open' : 'call'
    const channel = this.binding.channels[this.idIndex] as number
    const idIndex = version.namesAgreedId ? this.idIndex : 0
    const frame = { type, id, channel, idIndex, waitMs: call.waitMs } as const
    this.#state = 'sent'
    this.requestBytes = body?.length ?? 0
    call.onSent(this, this.protocolId)
    void writer.sendMessage(frame, body ?? NOTHING, version.hasMetadata ? call.metadata : undefined)
  }
}

/** Sends one of many messages. The promise, if there is one, waits for the write and for credit. */
export function sendItem(
  writer: FrameWriter,
  id: number,
  item: Uint8Array,
  credit: SendCredit,
): Promise<void> | undefined {
  const writing = writer.sendMessage({ type: 'item', id }, item)
  return credit.spend(item.length)?.then(() => writing) ?? writing
}
