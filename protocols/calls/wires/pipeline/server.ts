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
import {
  encodeLimits,
  FrameType,
  type Header,
  header,
  MAX_BIND_BYTES,
  MAX_BOUND_BYTES,
  MAX_CHANNELS_V1,
  MAX_CHANNELS_V2,
  MAX_UINT32,
  PIPELINE_V1,
  REASONS,
  violation,
} from './frames.ts'
import { PipelineReplier } from './replier.ts'

const UNSERVED = REASONS.indexOf('unsupported-protocol')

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
  readonly isV1: boolean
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
    this.isV1 = stream.protocol === PIPELINE_V1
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

  accept(head: Header): boolean {
    const { type, id, size } = head
    if (type === FrameType.CALL) return this.#admit(head)
    if (this.isV1 && type > FrameType.CREDIT) return false
    const served = this.#calls.get(id)
    switch (type) {
      case FrameType.OPEN:
        if (size > 0) throw violation('an OPEN that has a body')
        return this.#admit(head)
      case FrameType.BIND:
        this.#boundBytes += size
        if (size > MAX_BIND_BYTES || this.#boundBytes > MAX_BOUND_BYTES)
          throw violation('protocol ids that are too long')
        return true
      case FrameType.METADATA:
        if (size > MAX_METADATA_BYTES) throw violation('metadata that is too long')
        return true
      case FrameType.ITEM:
      case FrameType.END:
      case FrameType.FAILURE:
        if (!served?.isUploading) return false
        if (type === FrameType.ITEM && !served.replier.uploadCredit?.admit(size))
          throw violation('a message beyond its credit')
        return served.call.reserve(size)
      case FrameType.CANCEL:
        served?.call.fail(new PeerlineError('aborted', 'the caller gave the request up'))
        return false
      case FrameType.CREDIT:
        served?.replier.replyCredit?.grant(head.value)
        served?.call.onProgress()
        return false
      default:
        return false
    }
  }

  onIncomplete({ id }: Header): void {
    this.#calls.get(id)?.call.onWaiting()
  }

  receive({ type, id, channel }: Header, body: Uint8Array): void {
    if (type === FrameType.BIND) return this.#bind(channel, body)
    if (type === FrameType.METADATA) return this.#keepMetadata(body)
    const served = this.#calls.get(id) as Served
    if (type === FrameType.CALL) return this.#run(served, body)
    if (type === FrameType.OPEN) return this.#run(served, undefined)
    if (type === FrameType.ITEM) return served.call.onMessage(body)
    served.isUploading = false
    if (type === FrameType.END) return served.call.onEnd()
    // The CANCEL that follows must not end the call before its error is decoded.
    this.#calls.delete(id)
    served.call.onFailure(body)
  }

  #bind(channel: number, body: Uint8Array): void {
    const maxChannels = this.isV1 ? MAX_CHANNELS_V1 : MAX_CHANNELS_V2
    if (channel !== this.#channels.length || channel === maxChannels) throw violation('a channel out of turn')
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
  #admit({ type, id, channel, reason: idIndex, value: waitMs, size }: Header): boolean {
    const metadata = this.#metadata
    this.#metadata = undefined
    if (id === 0 || this.#calls.get(id) !== undefined) throw violation('a call id that is in use')
    if (channel >= this.#channels.length) throw violation('a call on an unbound channel')
    const servedIndex = this.#servedIndex(channel)
    const protocolId = this.#channels[channel]?.[servedIndex] ?? ''
    const route = this.#responder.routes.get(protocolId)
    if (route === undefined) return this.#refuseUnserved(id)
    if (!this.isV1 && idIndex !== servedIndex) return this.#refuseUnserved(id, servedIndex + 1)
    const isUploading = type === FrameType.OPEN
    const needsStream = this.#over !== undefined && hasPreamble(route.protocol)
    if (needsStream || isUploading !== (route.protocol.uploading === true)) return this.#refuseUnserved(id)
    const replier = new PipelineReplier(this, id, route.protocol)
    const callerWaitMs = waitMs === MAX_UINT32 ? Infinity : waitMs
    const call = new InboundCall(this.#responder, route, protocolId, this.#peer, replier, callerWaitMs)
    this.#calls.add({ id, call, replier, protocolId, metadata, callerId: this.isV1 ? undefined : id, isUploading })
    return call.admit() && call.reserve(size)
  }

  #refuseUnserved(id: number, servedNumber = 0): false {
    this.writer.sendControl(header(FrameType.REFUSAL, id, servedNumber, 0, UNSERVED))
    return false
  }

  #run(served: Served, body: Uint8Array | undefined): void {
    const { call, replier, protocolId } = served
    const middleware = this.#over?.middlewareFor(protocolId)
    if (!middleware?.length) return call.onRequest(body, served)
    call.onWaiting()
    const guard = runMiddleware(middleware, protocolId, 'inbound', (this.#over as PipelineConnection).connection)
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
    this.writer.sendControl(header(FrameType.LIMITS, 0, 0, channel), encodeLimits(limits))
  }
}
