import type { PeerlineError } from '../../core/errors.ts'
import type { OpenedStream } from '../connection/negotiation/opener.ts'
import type { Limits } from './definition/limits.ts'
import { SendQueue } from './limits/send-queue.ts'
import type { OutboundCall } from './model/outbound-call.ts'
import { PipelineCaller, type PipelineConnection, type PipelineListener } from './wires/pipeline/caller.ts'
import type { Binding } from './wires/pipeline/channels.ts'

/** Holds the calls of each protocol on one pipeline to the limits that the peer has announced. */
export class PipelineQueues implements PipelineListener {
  isOpen = true
  readonly onUnserved: (call: OutboundCall) => void
  readonly #caller: PipelineCaller
  readonly #onRefused: () => void
  readonly #queues = new Map<Binding, SendQueue<OutboundCall>>()

  /** `onUnserved` takes the calls that the pipeline cannot deliver. `onRefused` is for a peer that has none after all. */
  constructor(
    opened: OpenedStream,
    onUnserved: (call: OutboundCall) => void,
    onRefused: () => void,
    over?: PipelineConnection,
  ) {
    this.onUnserved = onUnserved
    this.#onRefused = onRefused
    this.#caller = new PipelineCaller(opened, this, over)
  }

  add(call: OutboundCall): void {
    const binding = this.#caller.bindingFor(call.protocol)
    if (binding === undefined) return this.onUnserved(call)
    let queue = this.#queues.get(binding)
    if (queue === undefined) {
      // Until the peer has said its limits, one call may be in flight.
      queue = new SendQueue<OutboundCall>(1, (next, place) => this.#caller.start(next, binding, place))
      this.#queues.set(binding, queue)
    }
    queue.add(call)
  }

  onOtherId(call: OutboundCall): void {
    this.add(call)
  }

  onLimits(binding: Binding, limits: Required<Limits>): void {
    this.#queues.get(binding)?.setLimits(limits)
  }

  onClosed(error: PeerlineError | undefined): void {
    this.isOpen = false
    if (error === undefined) this.#onRefused()
    for (const call of [...this.#queues.values()].flatMap((queue) => queue.takeWaiting())) {
      if (!call.isWanted()) continue
      if (error === undefined) this.onUnserved(call)
      else call.onUnsendable(error)
    }
  }
}
