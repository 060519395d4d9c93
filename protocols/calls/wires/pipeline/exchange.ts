import type { PeerlineError } from '../../../../core/errors.ts'
import type { SendCredit } from '../../limits/credit.ts'
import type { ReceiveWindow } from '../../limits/receive-window.ts'
import type { Place } from '../../limits/send-queue.ts'
import { isThenable } from '../../model/coding.ts'
import type { OutboundCall } from '../../model/outbound-call.ts'
import type { Exchange, MessageSink, Progress } from '../../model/wire.ts'
import { overRelayLimit } from './carrier.ts'
import type { Binding } from './channels.ts'
import type { PipelineEnd } from './pipeline-end.ts'

/** One attempt of a call on a pipeline. */
export class PipelineExchange implements Exchange, MessageSink {
  readonly id: number
  readonly call: OutboundCall
  readonly binding: Binding
  readonly idIndex: number
  replyWindow: ReceiveWindow | undefined
  /** The size of the largest request message so far, for an error to name. */
  requestBytes = 0
  /** How much of a reply had come when a refusal cut it short. */
  refusedAfterBytes = 0
  /** A closing peer has said that it took this call. */
  isTaken = false
  onFinished: (() => void) | undefined
  readonly #end: PipelineEnd
  readonly #place: Place
  /** It starts at 0, and the first grant shows that the peer has accepted the upload. */
  readonly #uploadCredit: SendCredit | undefined
  #state: 'unsent' | 'sent' | 'finished' = 'unsent'
  #relayedBytes: Progress | undefined

  constructor(end: PipelineEnd, id: number, call: OutboundCall, binding: Binding, place: Place) {
    this.#end = end
    this.id = id
    this.call = call
    this.binding = binding
    this.idIndex = binding.idIndex
    this.#place = place
    this.#uploadCredit = call.protocol.uploading ? end.createCredit(id, 0) : undefined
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
    if (!this.fitsRelay('sentBytes', message.length)) return undefined
    return this.#end.sendItem(this.id, message, this.#uploadCredit as SendCredit)
  }

  end(): Promise<void> | undefined {
    this.#uploadCredit?.close()
    return this.isSent ? this.#end.writer.send({ type: 'end', id: this.id }) : undefined
  }

  sendFailure(failure: Uint8Array): Promise<void> | undefined {
    return this.#end.writer.send({ type: 'failure', id: this.id }, failure)
  }

  /** A session would carry any amount from circuit to circuit, so it holds each call to the relay's limit itself. */
  fitsRelay(direction: keyof Progress, messageBytes: number): boolean {
    const limitBytes = this.#end.carrier.relayLimitBytes
    if (limitBytes === undefined) return true
    this.#relayedBytes ??= { sentBytes: 0, receivedBytes: 0 }
    this.#relayedBytes[direction] += messageBytes
    if (this.#relayedBytes[direction] <= limitBytes) return true
    this.call.fail(overRelayLimit(limitBytes))
    return false
  }

  onCredit(bytes: number): void {
    this.#uploadCredit?.grant(bytes)
    this.call.onAccepted(this)
    this.call.onProgress(this)
  }

  onTaken(messageBytes: number): void {
    this.replyWindow?.onTaken(messageBytes)
  }

  onAwaited(): void {
    this.replyWindow?.onAwaited()
  }

  progress(): Progress {
    return this.#end.progress(this.id)
  }

  cancel({ code }: PeerlineError): void {
    const { writer } = this.#end
    const isAtRelayLimit = code === 'relay-limit'
    if (this.isSent && !writer.cancel(this.id)) writer.sendControl({ type: 'cancel', id: this.id, isAtRelayLimit })
    this.finish()
  }

  /** Takes the call off the wire. */
  finish(): void {
    if (this.#state === 'finished') return
    this.#state = 'finished'
    this.#end.forget(this.id)
    this.#uploadCredit?.close()
    this.replyWindow?.close()
    this.#place.release()
    this.onFinished?.()
  }

  #write(body: Uint8Array | undefined): void {
    if (this.#state !== 'unsent' || !this.fitsRelay('sentBytes', body?.length ?? 0)) return
    const { call, id } = this
    const { writer, version } = this.#end
    const { streaming } = call.protocol
    const frame = {
      type: body === undefined ? 'open' : 'call',
      id,
      channel: this.binding.channels[this.idIndex] as number,
      idIndex: version.namesAgreedId ? this.idIndex : 0,
      wantsMany: streaming && version.namesShape,
      waitMs: call.waitMs,
    } as const
    this.#state = 'sent'
    this.requestBytes = body?.length ?? 0
    call.onSent(this, this.protocolId)
    void writer.send(frame, body, version.hasMetadata ? call.metadata : undefined)
    if (streaming && this.isSent) this.#openWindow()
  }

  #openWindow(): void {
    const { id } = this
    const { writer, version } = this.#end
    let isOpen = false
    // The first credit must stay behind the request. Later ones must not wait behind an upload's messages.
    const grant = (bytes: number): void => void writer[isOpen ? 'sendControl' : 'send']({ type: 'credit', id, bytes })
    this.replyWindow = this.#end.createWindow(this.call, 0, grant)
    if (version.hasExactCredit) this.replyWindow.open()
    else this.replyWindow.assumeOpen()
    isOpen = true
  }
}
