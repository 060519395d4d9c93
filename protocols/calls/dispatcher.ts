import type { Connection } from '@libp2p/interface'
import type { PeerlineError } from '../../core/errors.ts'
import type { OpenedStream, StreamOpener } from '../connection/negotiation/opener.ts'
import { hasPreamble } from './definition/protocol.ts'
import { SendQueue } from './limits/send-queue.ts'
import type { OutboundCall } from './model/outbound-call.ts'
import { PipelineQueues } from './pipeline-queues.ts'
import { PlainQueues } from './plain-queues.ts'
import type { Sessions } from './session/sessions.ts'
import type { PipelineCaller } from './wires/pipeline/caller.ts'
import { type Carrier, StreamCarrier } from './wires/pipeline/carrier.ts'
import type { PipelineHost } from './wires/pipeline/pipeline-end.ts'
import { VERSIONS, type Version } from './wires/pipeline/versions.ts'

export interface DispatcherInit extends PipelineHost {
  opener: StreamOpener
  sessions: Sessions
  usesPipeline: boolean
}

/**
 * Chooses the wire for each call on one connection. Unless identify has already ruled the pipeline out, the first call
 * offers it, so no outcome depends on how far identify has come. A version with sessions is offered with the call
 * right behind it, and the call is sent again if the peer refuses.
 */
export class Dispatcher {
  readonly plain: PlainQueues
  readonly #connection: Connection
  readonly #init: DispatcherInit
  readonly #dispatcherOf: (connection: Connection) => Dispatcher
  /** The versions of the pipeline that the peer has not refused. */
  #versions: readonly Version[]
  #pipeline: PipelineQueues | undefined
  /** The calls that wait while the pipeline is being opened. The queue has no places, so it starts none. */
  #waiting: SendQueue<OutboundCall> | undefined

  constructor(connection: Connection, init: DispatcherInit, dispatcherOf: (connection: Connection) => Dispatcher) {
    this.#connection = connection
    this.#init = init
    this.#dispatcherOf = dispatcherOf
    this.plain = new PlainQueues(connection, init.opener)
    this.#versions = init.usesPipeline ? VERSIONS : []
  }

  send(call: OutboundCall): void {
    if (hasPreamble(call.protocol)) return this.plain.add(call)
    const pipeline = this.#pipeline
    if (pipeline?.isOpen && pipeline.caller.carrier.connection === this.#connection) return pipeline.add(call)
    if (this.#waiting === undefined && this.#bestVersion() === undefined) return this.plain.add(call)
    const isFirst = this.#waiting === undefined
    this.#waiting ??= new SendQueue<OutboundCall>(0, () => {})
    this.#waiting.add(call)
    // A call that has been sent cannot move to another member of its group.
    if (isFirst) void this.#sendWaiting(this.#waiting, !('choose' in call.destination))
  }

  #bestVersion(): Version | undefined {
    if (this.#versions.length === 0) return undefined
    this.#versions = this.#versions.filter(({ id }) => !this.#init.opener.isKnownToLack(this.#connection, id))
    return this.#versions[0]
  }

  async #sendWaiting(waiting: SendQueue<OutboundCall>, maySendAhead: boolean): Promise<void> {
    const failure = await this.#findPipeline(maySendAhead).catch((error: PeerlineError) => error)
    this.#waiting = undefined
    for (const call of waiting.takeWaiting()) {
      if (!call.isWanted()) continue
      if (failure === undefined) this.send(call)
      else call.onUnsendable(failure)
    }
  }

  /** Takes over a session that moves here, or else offers one version at a time. */
  async #findPipeline(maySendAhead: boolean): Promise<undefined> {
    const { sessions, opener } = this.#init
    await sessions.untilMoved(this.#connection)
    this.#pipeline = sessions.callersOn(this.#connection)[0]?.listener as PipelineQueues | undefined
    while (this.#pipeline === undefined) {
      if (this.#versions[0] !== VERSIONS[0]) await opener.untilIdentified(this.#connection)
      const version = this.#bestVersion()
      if (version === undefined) return
      try {
        this.#usePipeline(
          await opener.open(this.#connection, [version.id], { isOptimistic: maySendAhead && version.hasSessions }),
          version,
        )
      } catch (error) {
        // Some implementations reset a stream rather than say `na`.
        const { code } = error as PeerlineError
        if (code !== 'unsupported-protocol' && code !== 'no-response') throw error
        this.#onRefused(version)
      }
    }
  }

  #usePipeline(opened: OpenedStream, version: Version): void {
    const create = (carrier: Carrier): PipelineCaller => {
      this.#pipeline = new PipelineQueues(carrier, version, this.#init, {
        onUnserved: (call) => this.#dispatcherOf(carrier.connection).plain.add(call),
        onUnspoken: (call) => this.send(call),
        onRefused: () => this.#onRefused(version),
      })
      return this.#pipeline.caller
    }
    if (!version.hasSessions) return void create(new StreamCarrier(opened, this.#connection))
    const { sessions, opener } = this.#init
    sessions.open(
      opened,
      this.#connection,
      (next, signal) => opener.open(next, [version.id], { signal, isOptimistic: true }),
      create,
    )
  }

  #onRefused(version: Version): void {
    this.#versions = this.#versions.filter((other) => other !== version)
    this.#init.opener.forget(this.#connection, version.id)
    this.plain.onAnswered()
  }
}
