import type { AbortOptions, MessageStream } from '@libp2p/interface'
import { AbstractMessageStream, type SendResult } from '@libp2p/utils'
import type { Uint8ArrayList } from 'uint8arraylist'
import { deliverPromptly } from '../../../transports/sockets/prompt-delivery.ts'

/** A stream whose bytes travel encrypted on another. Backpressure and endings pass straight through. */
export abstract class CipherStream extends AbstractMessageStream {
  protected readonly beneath: MessageStream

  constructor(beneath: MessageStream) {
    super({ log: beneath.log, direction: beneath.direction })
    this.beneath = beneath
    deliverPromptly(this)
    beneath.addEventListener('message', ({ data }) => this.receive(data))
    beneath.addEventListener('drain', () => this.safeDispatchEvent('drain'))
    beneath.addEventListener('close', ({ error }) => this.onTransportClosed(error))
  }

  protected abstract encrypt(data: Uint8Array | Uint8ArrayList): Uint8Array | Uint8ArrayList

  /** Takes bytes from beneath, and passes what they decrypt to on to `onData`. */
  protected abstract receive(data: Uint8Array | Uint8ArrayList): void

  /** Nothing waits here: the connection beneath has a queue of its own. */
  override send(data: Uint8Array | Uint8ArrayList): boolean {
    this.writableNeedsDrain = !this.beneath.send(this.encrypt(data))
    return !this.writableNeedsDrain
  }

  sendData(data: Uint8ArrayList): SendResult {
    return { sentBytes: data.length, canSendMore: this.send(data) }
  }

  close(options?: AbortOptions): Promise<void> {
    return this.beneath.close(options)
  }

  sendReset(error: Error): void {
    this.beneath.abort(error)
  }

  sendPause(): void {
    this.beneath.pause()
  }

  sendResume(): void {
    this.beneath.resume()
  }
}
