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
  FrameType,
  type Header,
  MAX_REASON_BYTES,
  MAX_UINT32,
  PART_BYTES,
  PIPELINE_V1,
  REASONS,
  violation,
} from './frames.ts'
import { isBeforeHandler, readRefusal } from './refusal.ts'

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
  readonly isV1: boolean
  readonly #reader = new FrameReader(this)
  readonly #listener: PipelineListener
  readonly #over: PipelineConnection | undefined
  readonly #channels: Channels
  readonly #exchanges = new IdTable<PipelineExchange>()

  constructor(opened: OpenedStream, listener: PipelineListener, over?: PipelineConnection) {
    this.writer = new FrameWriter(opened.stream)
    this.isV1 = opened.stream.protocol === PIPELINE_V1
    this.#listener = listener
    this.#over = over
    this.#channels = new Channels(this.writer, this.isV1)
    void this.#listen(opened)
  }

  /** Gives `undefined` for a protocol that this pipeline cannot carry. */
  bindingFor(protocol: AnyProtocol): Binding | undefined {
    return this.isV1 && protocol.uploading ? undefined : this.#channels.bindingFor(protocol)
  }

  start(call: OutboundCall, binding: Binding, place: Place): void {
    // A call keeps its own id on the wire, so that the handler can be told it.
    let id = call.id <= MAX_UINT32 ? call.id : (call.id % MAX_UINT32) + 1
    while (this.#exchanges.get(id) !== undefined) id = (id % MAX_UINT32) + 1
    const exchange = new PipelineExchange(this, id, call, binding, place)
    this.#exchanges.add(exchange)
    call.onOpening(exchange)
    const middleware = this.#over?.middlewareFor(exchange.protocolId)
    if (middleware?.length) void this.#sendThrough(middleware, exchange)
    else exchange.sendRequest()
  }

  forget(id: number): void {
    this.#exchanges.delete(id)
    this.#reader.forget(id)
    this.writer.cancel(id)
  }

  accept({ type, id, value, size }: Header): boolean {
    if (type === FrameType.LIMITS) return size <= PART_BYTES
    // Answers to a call that was cancelled meanwhile are normal, and those to any other id do no harm.
    const exchange = this.#exchanges.get(id)
    if (exchange === undefined || !exchange.isSent) return false
    if (type === FrameType.CREDIT) exchange.onCredit(value)
    if (type < FrameType.REPLY || type > FrameType.REFUSAL) return false
    if (type === FrameType.REFUSAL && size > MAX_REASON_BYTES) throw violation('a reason that is too long')
    if (type === FrameType.ITEM && exchange.replyCredit?.admit(size) === false)
      throw violation('a message beyond its credit')
    const { maxResponseBytes } = exchange.call.protocol
    if (size <= maxResponseBytes || type === FrameType.REFUSAL) return true
    exchange.call.fail(tooLarge('the response', size, 'maxResponseBytes', maxResponseBytes))
    return false
  }

  receive(head: Header, body: Uint8Array): void {
    const { type } = head
    if (type === FrameType.LIMITS) return this.#onLimits(head.channel, decodeLimits(body))
    const exchange = this.#exchanges.get(head.id) as PipelineExchange
    const { call } = exchange
    if (type !== FrameType.ITEM) exchange.finish()
    // A caller that expects one reply takes the first of many, as it does on a plain stream.
    else if (!call.protocol.streaming) exchange.cancel()
    if (type === FrameType.REFUSAL) return this.#onRefusal(exchange, head, body)
    if (type === FrameType.FAILURE) return call.onFailure(exchange, body)
    if (type !== FrameType.END) call.onMessage(exchange, body)
    if (type !== FrameType.ITEM) call.onEnd(exchange)
  }

  #onLimits(channel: number, limits: Required<Limits>): void {
    const binding = this.#channels.onLimits(channel)
    if (binding !== undefined) this.#listener.onLimits(binding, limits)
  }

  #onRefusal(exchange: PipelineExchange, head: Header, body: Uint8Array): void {
    const { call, binding, idIndex } = exchange
    const isUnserved = REASONS[head.reason] === 'unsupported-protocol'
    if (isUnserved && isBeforeHandler(head)) {
      const hasOtherId = this.#channels.onUnserved(binding, idIndex, head.value)
      if (call.onUndelivered(exchange)) this.#listener[hasOtherId ? 'onOtherId' : 'onUnserved'](call)
      return
    }
    const error = readRefusal(head, body, call.protocol, exchange.requestBytes)
    if (isBeforeHandler(head)) call.onRefusal(exchange, error, error.code === 'throttled' ? head.value : undefined)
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
