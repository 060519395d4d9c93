import type { PeerId } from '@libp2p/interface'
import { PeerlineError } from '../../../../core/errors.ts'
import { IdTable } from '../../../../core/id-table.ts'
import { DEFAULT_LIMITS } from '../../definition/limits.ts'
import { decodeMetadata, MAX_METADATA_BYTES, type Metadata } from '../../definition/metadata.ts'
import { type AnyProtocol, describeWrongShape, hasPreamble, MAX_IDS } from '../../definition/protocol.ts'
import { InboundCall } from '../../model/inbound-call.ts'
import type { Responder } from '../../model/responder.ts'
import { refusedByMiddleware, runMiddleware } from '../middleware.ts'
import { type Carrier, overRelayLimit } from './carrier.ts'
import { type CallFrame, encodeLimits, type Frame, MAX_BIND_BYTES, MAX_BOUND_BYTES, violation } from './frames.ts'
import { type CarriedCall, PipelineEnd, type PipelineHost } from './pipeline-end.ts'
import { PipelineReplier } from './replier.ts'
import type { Version } from './versions.ts'

interface Served {
  readonly id: number
  call: InboundCall
  replier: PipelineReplier
  protocolId: string
  metadata: Metadata | undefined
  callerId: number | undefined
  /** The request of a call that waits for the carrier to catch up. */
  held?: { body: Uint8Array | undefined }
}

/** The serving end of a pipeline. */
export class PipelineServer extends PipelineEnd {
  /** Resolves when the pipeline has ended. */
  readonly ended: Promise<void>
  boundBytes = 0
  readonly #peer: PeerId
  readonly #responder: Responder
  /** The protocol ids of each channel. They are looked up at each call, since handlers come and go. */
  readonly #channels: string[][] = []
  readonly #calls = new IdTable<Served>()
  readonly #onEnded: () => void
  /** For the call that comes next. */
  #metadata: Metadata | undefined
  #hasSaidClosing = false

  constructor(carrier: Carrier, version: Version, host: PipelineHost, responder: Responder) {
    super(carrier, version, host)
    this.#responder = responder
    this.#peer = carrier.connection.remotePeer
    const { promise, resolve } = Promise.withResolvers<void>()
    this.ended = promise
    this.#onEnded = resolve
    carrier.listen(this)
  }

  get callCount(): number {
    return this.#calls.size
  }

  get isLocal(): boolean {
    return this.#peer.equals(this.#responder.ownId)
  }

  calls(): CarriedCall[] {
    return this.#calls.values().map(({ call }) => call)
  }

  /** Tells the caller the present limits of every channel that is bound to one of `ids`. */
  announceLimits(ids: readonly string[]): void {
    this.#channels.forEach((bound, channel) => {
      if (bound.some((id) => ids.includes(id))) this.#sendLimits(channel)
    })
  }

  /** Tells the caller which calls were taken, so that it can send the others elsewhere. */
  announceClosing(): void {
    if (!this.version.hasClosingNotice || this.isLocal) return
    this.#hasSaidClosing = true
    for (const { id } of this.#calls.values()) this.writer.sendControl({ type: 'taken', id })
    this.writer.sendControl({ type: 'closing', id: 0 })
  }

  /** Sends what is queued, and then ends the pipeline. */
  async close(): Promise<void> {
    await this.writer.flushed()
    await this.carrier.close()
  }

  forget(id: number): void {
    this.#calls.delete(id)
    this.reader.forget(id)
    this.writer.cancel(id)
  }

  accept(frame: Frame, size: number): boolean {
    switch (frame.type) {
      case 'call':
        return this.#admit(frame, size)
      case 'open':
        if (!this.version.hasUploads) return false
        if (size > 0) throw violation('an OPEN that has a body')
        return this.#admit(frame, size)
      case 'bind':
        this.boundBytes += size
        if (size > MAX_BIND_BYTES || this.boundBytes > MAX_BOUND_BYTES)
          throw violation('protocol ids that are too long')
        return true
      case 'metadata':
        if (this.version.hasMetadata && size > MAX_METADATA_BYTES) throw violation('metadata that is too long')
        return this.version.hasMetadata
      default: {
        const served = this.#calls.get(frame.id)
        return served !== undefined && this.#acceptFor(served, frame, size)
      }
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
    if (type === 'call' || type === 'open') return this.#start(served, type === 'call' ? body : undefined)
    if (type === 'item') return served.call.onMessage(body)
    served.replier.hasWholeUpload = true
    if (type === 'end') return served.call.onEnd()
    // The CANCEL that follows must not end the call before its error is decoded.
    this.#calls.delete(id)
    served.call.onFailure(body)
  }

  onCaughtUp(): void {
    for (const served of this.#calls.values()) {
      const { held } = served
      served.held = undefined
      if (held !== undefined) this.#run(served, held.body)
    }
  }

  onEnd(cause: PeerlineError | undefined): void {
    const error = new PeerlineError('connection-closed', 'the connection closed before the reply was sent', { cause })
    this.writer.close()
    for (const { call } of this.#calls.values()) call.fail(error)
    this.#onEnded()
  }

  #acceptFor({ call, replier }: Served, frame: Frame, size: number): boolean {
    const isUploading = call.protocol.uploading === true && !replier.hasWholeUpload
    switch (frame.type) {
      case 'item':
        if (!isUploading || !call.checkSize(size)) return false
        if (!replier.uploadWindow?.admit(size)) throw violation('a message beyond its credit')
        if (!replier.uploadWindow.coverOverdraft()) call.onOverBudget(size)
        return !call.isSettled
      case 'end':
      case 'failure':
        return isUploading && call.reserve(size)
      case 'blocked':
        if (!isUploading || !call.checkSize(frame.messageBytes)) break
        call.onBlocked()
        replier.uploadWindow?.onBlocked(frame.messageBytes)
        break
      case 'spare':
        replier.uploadWindow?.onSpare(frame.bytes)
        break
      case 'cancel': {
        const limitBytes = frame.isAtRelayLimit ? this.carrier.relayLimitBytes : undefined
        call.fail(
          limitBytes ? overRelayLimit(limitBytes) : new PeerlineError('aborted', 'the caller gave the request up'),
        )
        break
      }
      case 'credit':
        replier.replyCredit?.grant(frame.bytes)
        call.onProgress()
    }
    return false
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
  #admit(frame: CallFrame, size: number): boolean {
    const { id, channel, idIndex, waitMs } = frame
    const metadata = this.#metadata
    this.#metadata = undefined
    if (id === 0 || this.#calls.get(id) !== undefined) throw violation('a call id that is in use')
    if (channel >= this.#channels.length) throw violation('a call on an unbound channel')
    if (this.#hasSaidClosing) return false
    const servedIndex = this.#servedIndex(channel)
    const protocolId = this.#channels[channel]?.[servedIndex] ?? ''
    const route = this.#responder.routes.get(protocolId)
    if (route === undefined) return this.#refuseUnserved(id)
    if (this.version.namesAgreedId && idIndex !== servedIndex) return this.#refuseUnserved(id, servedIndex)
    if (!this.#checkShape(frame, protocolId, route.protocol)) return false
    if (hasPreamble(route.protocol) && !this.isLocal) return this.#refuseUnserved(id)
    const replier = new PipelineReplier(this, id, route.protocol)
    const call = new InboundCall(this.#responder, route, protocolId, this.#peer, replier, waitMs)
    this.#calls.add({ id, call, replier, protocolId, metadata, callerId: this.version.hasCallerIds ? id : undefined })
    return call.admit() && call.reserve(size)
  }

  /** Refuses a call of another shape than the handler's, as far as the version shows that. */
  #checkShape({ type, id, wantsMany }: CallFrame, protocolId: string, served: AnyProtocol): boolean {
    const { namesShape, hasUploads } = this.version
    const uploading = type === 'open'
    const streaming = namesShape ? wantsMany : served.streaming
    if (uploading === (served.uploading === true) && streaming === served.streaming) return true
    // A caller that cannot upload here may still do so on a plain stream.
    if (!hasUploads) return this.#refuseUnserved(id)
    const reason = describeWrongShape(protocolId, served, { streaming, uploading })
    const code = namesShape ? 'wrong-shape' : 'undecodable'
    this.writer.sendControl({ type: 'refusal', id, code, hasRun: false }, new TextEncoder().encode(reason))
    return false
  }

  #refuseUnserved(id: number, servedIndex?: number): false {
    this.writer.sendControl({ type: 'refusal', id, code: 'unsupported-protocol', hasRun: false, servedIndex })
    return false
  }

  #start(served: Served, body: Uint8Array | undefined): void {
    if (!this.carrier.isCatchingUp) return this.#run(served, body)
    served.call.onWaiting()
    served.held = { body }
  }

  #run(served: Served, body: Uint8Array | undefined): void {
    const { call, replier, protocolId } = served
    const middleware = this.host.middlewareFor(protocolId)
    if (middleware.length === 0) return call.onRequest(body, served)
    call.onWaiting()
    const { connection } = this.carrier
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
