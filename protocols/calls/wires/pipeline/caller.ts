import type { StreamMiddleware } from '@libp2p/interface'
import { PeerlineError, tooLarge } from '../../../../core/errors.ts'
import { IdTable } from '../../../../core/id-table.ts'
import type { Limits } from '../../definition/limits.ts'
import { type AnyProtocol, describeWrongShape } from '../../definition/protocol.ts'
import type { Place } from '../../limits/send-queue.ts'
import type { OutboundCall } from '../../model/outbound-call.ts'
import { refusedByMiddleware, runMiddleware } from '../middleware.ts'
import type { Carrier } from './carrier.ts'
import { type Binding, Channels } from './channels.ts'
import { PipelineExchange } from './exchange.ts'
import {
  decodeLimits,
  type Frame,
  MAX_REASON_BYTES,
  MAX_UINT32,
  PART_BYTES,
  type RefusalFrame,
  violation,
} from './frames.ts'
import { PipelineEnd, type PipelineHost } from './pipeline-end.ts'
import { isBeforeHandler, readRefusal, shuttingDown } from './refusal.ts'
import type { Version } from './versions.ts'

/** What the calling end of a pipeline reports about more than one call. */
export interface PipelineListener {
  /** Whether calls wait for their turn on this pipeline. */
  readonly hasWaiting: boolean
  onLimits(binding: Binding, limits: Required<Limits>): void
  /** The peer serves the call under another of its ids, so it has to be sent again. */
  onOtherId(call: OutboundCall): void
  /** The pipeline does not lead to this call's handler. A plain stream may. */
  onUnserved(call: OutboundCall): void
  /** The peer takes no more calls. */
  onClosing(): void
  /** The pipeline has ended. There is no error where the peer does not speak its version. It gives the calls that waited. */
  onClosed(error: PeerlineError | undefined): OutboundCall[]
  /** The call was on a pipeline of a version that the peer does not speak. */
  onUnspoken(call: OutboundCall): void
}

/** The calling end of a pipeline. */
export class PipelineCaller extends PipelineEnd {
  readonly listener: PipelineListener
  readonly #channels: Channels
  readonly #exchanges = new IdTable<PipelineExchange>()

  constructor(carrier: Carrier, version: Version, host: PipelineHost, listener: PipelineListener) {
    super(carrier, version, host)
    this.listener = listener
    this.#channels = new Channels(this.writer, version)
    carrier.listen(this)
  }

  get callCount(): number {
    return this.#exchanges.size
  }

  calls(): OutboundCall[] {
    return this.#exchanges.values().map(({ call }) => call)
  }

  /** Gives `undefined` for a protocol that this pipeline cannot carry. */
  bindingFor(protocol: AnyProtocol): Binding | undefined {
    return protocol.uploading && !this.version.hasUploads ? undefined : this.#channels.bindingFor(protocol)
  }

  start(call: OutboundCall, binding: Binding, place: Place): void {
    // A call keeps its own id on the wire, so that the handler can be told it.
    let id = call.id <= MAX_UINT32 ? call.id : (call.id % MAX_UINT32) + 1
    while (this.#exchanges.get(id) !== undefined) id = (id % MAX_UINT32) + 1
    const exchange = new PipelineExchange(this, id, call, binding, place)
    this.#exchanges.add(exchange)
    call.onOpening(exchange)
    const middleware = this.host.middlewareFor(exchange.protocolId)
    if (middleware.length > 0) call.context.runInAsyncScope(() => void this.#sendThrough(middleware, exchange))
    else exchange.sendRequest()
  }

  forget(id: number): void {
    this.#exchanges.delete(id)
    this.reader.forget(id)
    this.writer.cancel(id)
  }

  accept(frame: Frame, size: number): boolean {
    if (frame.type === 'limits') return size <= PART_BYTES
    if (frame.type === 'closing' && this.version.hasClosingNotice) this.#onClosing()
    // Answers to a call that was cancelled meanwhile are normal, and those to any other id do no harm.
    const exchange = this.#exchanges.get(frame.id)
    if (exchange === undefined || !exchange.isSent) return false
    switch (frame.type) {
      case 'reply':
      case 'item':
      case 'end':
      case 'failure':
        return this.#admitAnswer(exchange, frame.type, size)
      case 'refusal':
        if (size > MAX_REASON_BYTES) throw violation('a reason that is too long')
        exchange.refusedAfterBytes = this.reader.receivedBytes(frame.id)
        return true
      case 'credit':
        exchange.onCredit(frame.bytes)
        break
      case 'blocked':
        if (this.#checkSize(exchange, frame.messageBytes)) exchange.replyWindow?.onBlocked(frame.messageBytes)
        break
      case 'spare':
        exchange.replyWindow?.onSpare(frame.bytes)
        break
      case 'taken':
        exchange.isTaken = true
    }
    return false
  }

  receive(frame: Frame, body: Uint8Array): void {
    const { type } = frame
    if (type === 'limits') return this.#onLimits(frame.channel, decodeLimits(body))
    const exchange = this.#exchanges.get(frame.id) as PipelineExchange
    const { call } = exchange
    if (type !== 'item') exchange.finish()
    if (type === 'refusal') return this.#onRefusal(exchange, frame, body)
    if (type === 'failure') return call.onFailure(exchange, body)
    if (type !== 'end') call.onMessage(exchange, body)
    if (type !== 'item') call.onEnd(exchange)
  }

  onEnd(error: PeerlineError | undefined): void {
    this.writer.close()
    const waiting = this.listener.onClosed(error)
    for (const exchange of this.#exchanges.values()) {
      const { call } = exchange
      const isUnwritten = !exchange.isSent || this.writer.cancel(exchange.id)
      exchange.finish()
      if (error !== undefined) call[isUnwritten ? 'onRefusal' : 'onError'](exchange, error)
      else if (call.onUndelivered(exchange)) this.listener.onUnspoken(call)
    }
    for (const call of waiting) {
      if (error === undefined) this.listener.onUnspoken(call)
      else call.onUnsendable(error)
    }
  }

  #admitAnswer(exchange: PipelineExchange, type: Frame['type'], size: number): boolean {
    const { protocol } = exchange.call
    // A responder that is not told the call's shape answers in its own.
    if (type === 'reply' ? protocol.streaming : type !== 'failure' && !protocol.streaming) {
      const served = { streaming: !protocol.streaming, uploading: protocol.uploading }
      exchange.call.fail(
        new PeerlineError('unsupported-protocol', describeWrongShape(exchange.protocolId, served, protocol)),
      )
      return false
    }
    if (!this.#checkSize(exchange, size)) return false
    if (type === 'item' && !exchange.replyWindow?.admit(size)) throw violation('a message beyond its credit')
    return exchange.fitsRelay('receivedBytes', size)
  }

  #checkSize({ call }: PipelineExchange, size: number): boolean {
    const { maxResponseBytes } = call.protocol
    if (size > maxResponseBytes) call.fail(tooLarge('the response', size, 'maxResponseBytes', maxResponseBytes))
    return size <= maxResponseBytes
  }

  #onLimits(channel: number, limits: Required<Limits>): void {
    const binding = this.#channels.onLimits(channel)
    if (binding !== undefined) this.listener.onLimits(binding, limits)
  }

  /** The peer has named each call that it took, so the others have not run and never will. */
  #onClosing(): void {
    this.listener.onClosing()
    for (const exchange of this.#exchanges.values()) {
      if (exchange.isTaken) continue
      exchange.finish()
      exchange.call.onRefusal(exchange, shuttingDown())
    }
  }

  #onRefusal(exchange: PipelineExchange, refusal: RefusalFrame, body: Uint8Array): void {
    const { call, binding, idIndex } = exchange
    if (refusal.code === 'unsupported-protocol' && isBeforeHandler(refusal)) {
      const hasOtherId = this.#channels.onUnserved(binding, idIndex, refusal.servedIndex)
      if (call.onUndelivered(exchange)) this.listener[hasOtherId ? 'onOtherId' : 'onUnserved'](call)
      return
    }
    const error = readRefusal(refusal, body, exchange)
    if (isBeforeHandler(refusal)) call.onRefusal(exchange, error, refusal.retryAfterMs)
    else call.onError(exchange, error)
  }

  async #sendThrough(middleware: readonly StreamMiddleware[], exchange: PipelineExchange): Promise<void> {
    const { call, protocolId } = exchange
    const guard = runMiddleware(middleware, protocolId, 'outbound', this.carrier.connection)
    exchange.onFinished = guard.close
    const verdict = await guard.verdict
    if (verdict === 'passed') return exchange.sendRequest()
    exchange.finish()
    if (verdict === 'refused') call.onRefusal(exchange, refusedByMiddleware(protocolId))
    else if (call.onUndelivered(exchange)) this.listener.onUnserved(call)
  }
}
