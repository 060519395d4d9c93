import type { PeerlineError } from '../../core/errors.ts'
import type { Limits } from './definition/limits.ts'
import { SendQueue } from './limits/send-queue.ts'
import type { OutboundCall } from './model/outbound-call.ts'
import { PipelineCaller, type PipelineListener } from './wires/pipeline/caller.ts'
import type { Carrier } from './wires/pipeline/carrier.ts'
import type { Binding } from './wires/pipeline/channels.ts'
import type { PipelineHost } from './wires/pipeline/pipeline-end.ts'
import { shuttingDown } from './wires/pipeline/refusal.ts'
import type { Version } from './wires/pipeline/versions.ts'

/** Where calls go that a pipeline cannot deliver. */
export interface Fallbacks extends Pick<PipelineListener, 'onUnserved' | 'onUnspoken'> {
  /** The peer does not speak the pipeline's version after all. Its calls follow, through `onUnspoken`. */
  onRefused(): void
}

/** Holds the calls of each protocol on one pipeline to the limits that the peer has announced. */
export class PipelineQueues implements PipelineListener {
  isOpen = true
  readonly caller: PipelineCaller
  readonly onUnserved: Fallbacks['onUnserved']
  readonly onUnspoken: Fallbacks['onUnspoken']
  readonly #onRefused: () => void
  readonly #queues = new Map<Binding, SendQueue<OutboundCall>>()
  #isClosing = false

  constructor(carrier: Carrier, version: Version, host: PipelineHost, fallbacks: Fallbacks) {
    this.onUnserved = fallbacks.onUnserved
    this.onUnspoken = fallbacks.onUnspoken
    this.#onRefused = fallbacks.onRefused
    this.caller = new PipelineCaller(carrier, version, host, this)
  }

  get hasWaiting(): boolean {
    return [...this.#queues.values()].some(({ isEmpty }) => !isEmpty)
  }

  add(call: OutboundCall): void {
    if (this.#isClosing) return call.onUnsendable(shuttingDown())
    const binding = this.caller.bindingFor(call.protocol)
    if (binding === undefined) return this.onUnserved(call)
    let queue = this.#queues.get(binding)
    if (queue === undefined) {
      // Until the peer has said its limits, one call may be in flight.
      queue = new SendQueue<OutboundCall>(1, (next, place) => this.caller.start(next, binding, place))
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

  onClosing(): void {
    this.#isClosing = true
    for (const call of this.#takeWaiting()) call.onUnsendable(shuttingDown())
  }

  onClosed(error: PeerlineError | undefined): OutboundCall[] {
    this.isOpen = false
    if (error === undefined) this.#onRefused()
    return this.#takeWaiting()
  }

  #takeWaiting(): OutboundCall[] {
    return [...this.#queues.values()].flatMap((queue) => queue.takeWaiting()).filter((call) => call.isWanted())
  }
}
