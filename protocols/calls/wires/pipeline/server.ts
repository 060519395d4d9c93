import type { PeerId, Stream } from '@libp2p/interface'
import { PeerlineError } from '../../../../core/errors.ts'
import { IdTable } from '../../../../core/id-table.ts'
import { StreamReader } from '../../../connection/streams/stream-reader.ts'
import { DEFAULT_LIMITS } from '../../definition/limits.ts'
import { decodeMetadata, MAX_METADATA_BYTES, type Metadata } from '../../definition/metadata.ts'
import { hasPreamble, MAX_IDS } from '../../definition/protocol.ts'
import { InboundCall } from '../../model/inbound-call.ts'
import type { Responder } from '../../model/responder.ts'
import { refusedByMiddleware, runMiddleware } from '../middleware.ts'
import type { PipelineConnection } from './caller.ts'
import type { ExchangeOwner } from './exchange.ts'
import { FrameReader, type FrameSink } from './frame-reader.ts'
import { FrameWriter } from './frame-writer.ts'
import { type CallFrame, encodeLimits, type Frame, MAX_BIND_BYTES, MAX_BOUND_BYTES, violation } from './frames.ts'
import { PipelineReplier } from './replier.ts'
import { type Version, versionOf } from './versions.ts'

interface Served {
  readonly id: number
  call: InboundCall
  replier: PipelineReplier
  protocolId: string
  metadata: Metadata | undefined
  callerId: number | undefined
  /** Whether the caller may still send messages of an upload. */
  isUploading: boolean
}

/** The serving end of a pipeline. */
export class PipelineServer implements FrameSink, ExchangeOwner {
  readonly writer: FrameWriter
  readonly version: Version
  readonly #stream: Stream
  readonly #peer: PeerId
  readonly #responder: Responder
  readonly #over: PipelineConnection | undefined
  readonly #reader = new FrameReader(this)
  /** The protocol ids of each channel. They are looked up at each call, since handlers come and go. */
  readonly #channels: string[][] = []
  readonly #calls = new IdTable<Served>()
  #boundBytes = 0
  /** For the call that comes next. */
  #metadata: Metadata | undefined

  constructor(responder: Responder, stream: Stream, peer: PeerId, over?: PipelineConnection) {
    this.#responder = responder
    this.#stream = stream
    this.#peer = peer
    this.#over = over
    this.writer = new FrameWriter(stream)
    this.version = versionOf(stream)
  }

  /** Serves until the stream ends. */
  async serve(): Promise<void> {
    const cause = await new StreamReader(this.#stream)
      .consumeAll((chunk) => this.#reader.push(chunk))
      .catch((error) => error)
    const error = new PeerlineError('connection-closed', 'the connection closed before the reply was sent', { cause })
    this.#stream.abort(error)
    for (const { call } of this.#calls.values()) call.fail(error)
  }

  /** Tells the caller the present limits of every channel that is bound to one of `ids`. */
  announceLimits(ids: readonly string[]): void {
    this.#channels.forEach((bound, channel) => {
      if (bound.some((id) => ids.includes(id))) this.#sendLimits(channel)
    })
  }

  /** Sends what is queued, then a FIN. */
  async close(): Promise<void> {
    await this.writer.flushed()
    await this.#stream.close()
  }

  forget(id: number): void {
    this.#calls.delete(id)
    this.#reader.forget(id)
  }

  accept(frame: Frame, size: number): boolean {
    const { type, id } = frame
    if (type === 'call') return this.#admit(frame, size)
    const served = this.#calls.get(id)
    switch (type) {
      case 'open':
        if (!this.version.hasUploads) return false
        if (size > 0) throw violation('an OPEN that has a body')
        return this.#admit(frame, size)
      case 'bind':
        this.#boundBytes += size
        if (size > MAX_BIND_BYTES || this.#boundBytes > MAX_BOUND_BYTES)
          throw violation('protocol ids that are too long')
        return true
      case 'metadata':
        if (!this.version.hasMetadata) return false
        if (size > MAX_METADATA_BYTES) throw violation('metadata that is too long')
        return true
      case 'item':
      case 'end':
      case 'failure':
        if (!served?.isUploading) return false
        if (type === 'item' && !served.replier.uploadCredit?.admit(size)) throw violation('a message beyond its credit')
        return served.call.reserve(size)
      case 'cancel':
        served?.call.fail(new PeerlineError('aborted', 'the caller gave the request up'))
        return false
      case 'credit':
        served?.replier.replyCredit?.grant(frame.bytes)
        served?.call.onProgress()
        return false
      default:
        return false
    }
  }

  onIncomplete({ id }: Frame): void {
    this.#calls.get(id)?.call.onWaiting()
  }

  receive(frame: Frame, body: Uint8Array): void {
    const { type, id } = frame
    if (type === 'bind') return this.#bind(frame.channel, body)
    if (type === 'metadata') return this.#keepMetadata(body)
    const served = this.#calls.get(id) as Served
    if (type === 'call') return this.#run(served, body)
    if (type === 'open') return this.#run(served, undefined)
    if (type === 'item') return served.call.onMessage(body)
    served.isUploading = false
    if (type === 'end') return served.call.onEnd()
    // The CANCEL that follows must not end the call before its error is decoded.
    this.#calls.delete(id)
    served.call.onFailure(body)
  }

  #bind(channel: number, body: Uint8Array): void {
    if (channel !== this.#channels.length || channel === this.version.maxChannels)
      throw violation('a channel out of turn')
    this.#channels.push(new TextDecoder().decode(body).split('\n', MAX_IDS))
    this.#sendLimits(channel)
  }

  #keepMetadata(body: Uint8Array): void {
    try {
      this.#metadata = decodeMetadata(body)
    } catch {
      throw violation('metadata that is no JSON object of strings')
    }
  }

  /** Decides on a call from its header alone, so that a refused body is never kept. */
  #admit({ type, id, channel, idIndex, waitMs }: CallFrame, size: number): boolean {
    const metadata = this.#metadata
    this.#metadata = undefined
    if (id === 0 || this.#calls.get(id) !== undefined) throw violation('a call id that is in use')
    if (channel >= this.#channels.length) throw violation('a call on an unbound channel')
    const servedIndex = this.#servedIndex(channel)
    const protocolId = this.#channels[channel]?.[servedIndex] ?? ''
    const route = this.#responder.routes.get(protocolId)
    if (route === undefined) return this.#refuseUnserved(id)
    if (this.version.namesAgreedId && idIndex !== servedIndex) return this.#refuseUnserved(id, servedIndex)
    const isUploading = type === 'open'
    const needsStream = this.#over !== undefined && hasPreamble(route.protocol)
    if (needsStream || isUploading !== (route.protocol.uploading === true)) return this.#refuseUnserved(id)
    const replier = new PipelineReplier(this, id, route.protocol)
    const call = new InboundCall(this.#responder, route, protocolId, this.#peer, replier, waitMs)
    const callerId = this.version.hasCallerIds ? id : undefined
    this.#calls.add({ id, call, replier, protocolId, metadata, callerId, isUploading })
    return call.admit() && call.reserve(size)
  }

  #refuseUnserved(id: number, servedIndex?: number): false {
    this.writer.sendControl({ type: 'refusal', id, code: 'unsupported-protocol', hasRun: false, servedIndex })
    return false
  }

  #run(served: Served, body: Uint8Array | undefined): void {
    const { call, replier, protocolId } = served
    const middleware = this.#over?.middlewareFor(protocolId)
    if (!middleware?.length) return call.onRequest(body, served)
    call.onWaiting()
    const { connection } = this.#over as PipelineConnection
    const guard = call.context.runInAsyncScope(() => runMiddleware(middleware, protocolId, 'inbound', connection))
    replier.onFinished = guard.close
    void guard.verdict.then((verdict) => {
      if (verdict === 'passed') call.onRequest(body, served)
      else if (verdict === 'refused') call.fail(refusedByMiddleware(protocolId))
      else call.fail(new PeerlineError('unsupported-protocol', `middleware needs a plain stream for ${protocolId}`))
    })
  }

  /** Which of a channel's ids is the first to have a handler, or -1. */
  #servedIndex(channel: number): number {
    const ids = this.#channels[channel] as string[]
    for (let index = 0; index < ids.length; index++) if (this.#responder.routes.has(ids[index] as string)) return index
    return -1
  }

  #sendLimits(channel: number): void {
    const route = this.#responder.routes.get(this.#channels[channel]?.[this.#servedIndex(channel)] ?? '')
    const limits = route?.throttle.limitsFor(this.#peer.toString()) ?? DEFAULT_LIMITS
    this.writer.sendControl({ type: 'limits', id: 0, channel }, encodeLimits(limits))
  }
}
