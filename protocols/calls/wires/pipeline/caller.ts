import type { Connection, StreamMiddleware } from '@libp2p/interface'
import { PeerlineError, tooLarge } from '../../../../core/errors.ts'
import { IdTable } from '../../../../core/id-table.ts'
import { type OpenedStream, readConfirmation } from '../../../connection/negotiation/opener.ts'
import { blameRelay } from '../../../connection/streams/stream-failure.ts'
import { StreamReader } from '../../../connection/streams/stream-reader.ts'
import type { Limits } from '../../definition/limits.ts'
import type { AnyProtocol } from '../../definition/protocol.ts'
import type { Place } from '../../limits/send-queue.ts'
import type { OutboundCall } from '../../model/outbound-call.ts'
import { refusedByMiddleware, runMiddleware } from '../middleware.ts'
import { type Binding, Channels } from './channels.ts'
import { type ExchangeOwner, PipelineExchange } from './exchange.ts'
import { FrameReader, type FrameSink } from './frame-reader.ts'
import { FrameWriter } from './frame-writer.ts'
import {
  decodeLimits,
  type Frame,
  MAX_REASON_BYTES,
  MAX_UINT32,
  PART_BYTES,
  type RefusalFrame,
  violation,
} from './frames.ts'
import { isBeforeHandler, readRefusal } from './refusal.ts'
import { type Version, versionOf } from './versions.ts'

/** What the calling end of a pipeline reports about more than one call. */
export interface PipelineListener {
  onLimits(binding: Binding, limits: Required<Limits>): void
  /** The peer serves the call under another of its ids, so it has to be sent again. */
  onOtherId(call: OutboundCall): void
  /** The pipeline does not lead to this call's handler. A plain stream may. */
  onUnserved(call: OutboundCall): void
  /** The pipeline has ended. There is no error where the peer turned out to have none. */
  onClosed(error: PeerlineError | undefined): void
}

/** The connection that a pipeline runs on. A host's calls to itself have none. */
export interface PipelineConnection {
  readonly connection: Connection
  middlewareFor(id: string): readonly StreamMiddleware[]
}

/** The calling end of a pipeline. */
export class PipelineCaller implements FrameSink, ExchangeOwner {
  readonly writer: FrameWriter
  readonly version: Version
  readonly #reader = new FrameReader(this)
  readonly #listener: PipelineListener
  readonly #over: PipelineConnection | undefined
  readonly #channels: Channels
  readonly #exchanges = new IdTable<PipelineExchange>()

  constructor(opened: OpenedStream, listener: PipelineListener, over?: PipelineConnection) {
    this.writer = new FrameWriter(opened.stream)
    this.version = versionOf(opened.stream)
    this.#listener = listener
    this.#over = over
    this.#channels = new Channels(this.writer, this.version)
    void this.#listen(opened)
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
    const middleware = this.#over?.middlewareFor(exchange.protocolId)
    if (middleware?.length) call.context.runInAsyncScope(() => void this.#sendThrough(middleware, exchange))
    else exchange.sendRequest()
  }

  forget(id: number): void {
    this.#exchanges.delete(id)
    this.#reader.forget(id)
    this.writer.cancel(id)
  }

  accept(frame: Frame, size: number): boolean {
    const { type, id } = frame
    if (type === 'limits') return size <= PART_BYTES
    // Answers to a call that was cancelled meanwhile are normal, and those to any other id do no harm.
    const exchange = this.#exchanges.get(id)
    if (exchange === undefined || !exchange.isSent) return false
    if (type === 'credit') exchange.onCredit(frame.bytes)
    if (type !== 'reply' && type !== 'item' && type !== 'end' && type !== 'failure' && type !== 'refusal') return false
    if (type === 'refusal' && size > MAX_REASON_BYTES) throw violation('a reason that is too long')
    if (type === 'item' && exchange.replyCredit?.admit(size) === false) throw violation('a message beyond its credit')
    const { maxResponseBytes } = exchange.call.protocol
    if (size <= maxResponseBytes || type === 'refusal') return true
    exchange.call.fail(tooLarge('the response', size, 'maxResponseBytes', maxResponseBytes))
    return false
  }

  receive(frame: Frame, body: Uint8Array): void {
    const { type } = frame
    if (type === 'limits') return this.#onLimits(frame.channel, decodeLimits(body))
    const exchange = this.#exchanges.get(frame.id) as PipelineExchange
    const { call } = exchange
    if (type !== 'item') exchange.finish()
    // A caller that expects one reply takes the first of many, as it does on a plain stream.
    else if (!call.protocol.streaming) exchange.cancel()
    if (type === 'refusal') return this.#onRefusal(exchange, frame, body)
    if (type === 'failure') return call.onFailure(exchange, body)
    if (type !== 'end') call.onMessage(exchange, body)
    if (type !== 'item') call.onEnd(exchange)
  }

  #onLimits(channel: number, limits: Required<Limits>): void {
    const binding = this.#channels.onLimits(channel)
    if (binding !== undefined) this.#listener.onLimits(binding, limits)
  }

  #onRefusal(exchange: PipelineExchange, refusal: RefusalFrame, body: Uint8Array): void {
    const { call, binding, idIndex } = exchange
    if (refusal.code === 'unsupported-protocol' && isBeforeHandler(refusal)) {
      const hasOtherId = this.#channels.onUnserved(binding, idIndex, refusal.servedIndex)
      if (call.onUndelivered(exchange)) this.#listener[hasOtherId ? 'onOtherId' : 'onUnserved'](call)
      return
    }
    const error = readRefusal(refusal, body, exchange.protocolId, exchange.requestBytes)
    if (isBeforeHandler(refusal)) call.onRefusal(exchange, error, refusal.retryAfterMs)
    else call.onError(exchange, error)
  }

  async #sendThrough(middleware: readonly StreamMiddleware[], exchange: PipelineExchange): Promise<void> {
    const { call, protocolId } = exchange
    const guard = runMiddleware(middleware, protocolId, 'outbound', (this.#over as PipelineConnection).connection)
    exchange.onFinished = guard.close
    const verdict = await guard.verdict
    if (verdict === 'passed') return exchange.sendRequest()
    exchange.finish()
    if (verdict === 'refused') call.onRefusal(exchange, refusedByMiddleware(protocolId))
    else if (call.onUndelivered(exchange)) this.#listener.onUnserved(call)
  }

  async #listen({ stream, isLazy }: OpenedStream): Promise<void> {
    const reader = new StreamReader(stream)
    let error: PeerlineError | undefined
    let isRefused = false
    try {
      isRefused = isLazy && !(await readConfirmation(reader, stream.protocol))
      if (!isRefused) await reader.consumeAll((chunk) => this.#reader.push(chunk))
    } catch (thrown) {
      if ((thrown as PeerlineError).code === 'undecodable') error = thrown as PeerlineError
    }
    error ??= new PeerlineError('connection-closed', 'the connection closed before the exchange was over')
    stream.abort(error)
    if (this.#over !== undefined) error = blameRelay(error, this.#over.connection)
    this.#listener.onClosed(isRefused ? undefined : error)
    for (const exchange of this.#exchanges.values()) {
      exchange.finish()
      if (!isRefused) exchange.call.onError(exchange, error)
      else if (exchange.call.onUndelivered(exchange)) this.#listener.onUnserved(exchange.call)
    }
  }
}
