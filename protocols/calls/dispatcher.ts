import type { Connection, StreamMiddleware } from '@libp2p/interface'
import type { PeerlineError } from '../../core/errors.ts'
import type { OpenedStream, StreamOpener } from '../connection/negotiation/opener.ts'
import { hasPreamble } from './definition/protocol.ts'
import { SendQueue } from './limits/send-queue.ts'
import type { OutboundCall } from './model/outbound-call.ts'
import { PipelineQueues } from './pipeline-queues.ts'
import { PlainQueues } from './plain-queues.ts'
import { PIPELINE_IDS } from './wires/pipeline/versions.ts'

export interface DispatcherInit {
  opener: StreamOpener
  usesPipeline: boolean
  middlewareFor(id: string): readonly StreamMiddleware[]
}

/**
 * Chooses the wire for each call on one connection. Unless identify has already ruled the pipeline out, the first call
 * offers it and waits for the answer, so no outcome depends on how far identify has come.
 */
export class Dispatcher {
  readonly #connection: Connection
  readonly #init: DispatcherInit
  readonly #plain: PlainQueues
  /** The versions of the pipeline that the peer has not refused. */
  #pipelineIds: readonly string[]
  #pipeline: PipelineQueues | undefined
  /** The calls that wait while the pipeline is being opened. The queue has no places, so it starts none. */
  #waiting: SendQueue<OutboundCall> | undefined

  constructor(connection: Connection, init: DispatcherInit) {
    this.#connection = connection
    this.#init = init
    this.#plain = new PlainQueues(connection, init.opener)
    this.#pipelineIds = init.usesPipeline ? PIPELINE_IDS : []
  }

  send(call: OutboundCall): void {
    if (hasPreamble(call.protocol)) return this.#plain.add(call)
    if (this.#pipeline?.isOpen) return this.#pipeline.add(call)
    if (this.#waiting === undefined && this.#bestPipelineId() === undefined) return this.#plain.add(call)
    const isFirst = this.#waiting === undefined
    this.#waiting ??= new SendQueue<OutboundCall>(0, () => {})
    this.#waiting.add(call)
    if (isFirst) void this.#openPipeline(this.#waiting)
  }

  #bestPipelineId(): string | undefined {
    if (this.#pipelineIds.length === 0) return undefined
    this.#pipelineIds = this.#pipelineIds.filter((id) => !this.#init.opener.isKnownToLack(this.#connection, id))
    return this.#pipelineIds[0]
  }

  /** One version is offered at a time. By the first refusal, identify has often ruled out the next. */
  async #openPipeline(waiting: SendQueue<OutboundCall>): Promise<void> {
    let failure: PeerlineError | undefined
    for (let id = this.#bestPipelineId(); id !== undefined && !failure; id = this.#bestPipelineId()) {
      try {
        this.#usePipeline(await this.#init.opener.open(this.#connection, [id]))
        break
      } catch (thrown) {
        const error = thrown as PeerlineError
        // Some implementations reset a stream rather than say `na`.
        if (error.code === 'unsupported-protocol' || error.code === 'no-response') this.#onRefused(id)
        else failure = error
      }
    }
    this.#waiting = undefined
    for (const call of waiting.takeWaiting()) {
      if (!call.isWanted()) continue
      if (failure === undefined) this.send(call)
      else call.onUnsendable(failure)
    }
  }

  #usePipeline(opened: OpenedStream): void {
    const over = { connection: this.#connection, middlewareFor: this.#init.middlewareFor }
    const onRefused = (): void => this.#onRefused(opened.stream.protocol)
    this.#pipeline = new PipelineQueues(opened, (call) => this.#plain.add(call), onRefused, over)
  }

  #onRefused(id: string): void {
    this.#pipelineIds = this.#pipelineIds.filter((other) => other !== id)
    this.#plain.onAnswered()
  }
}
