import type { PeerId } from '@libp2p/interface'
import type { Emitter } from '../../../core/emitter.ts'
import type { PeerlineError } from '../../../core/errors.ts'
import { IdTable } from '../../../core/id-table.ts'
import type { RequestEvents, RequestInfo } from '../definition/events.ts'
import type { AnyProtocol } from '../definition/protocol.ts'
import type { AsyncContext } from './async-context.ts'

export interface PendingCall {
  readonly id: number
  readonly peer: PeerId | undefined
  readonly protocol: AnyProtocol
  readonly isSettled: boolean
  /** Set only where the protocol or the caller has set it. */
  readonly idleTimeoutMs: number | undefined
  /** What its events' listeners run in. */
  readonly context: AsyncContext
  info(): RequestInfo
  fail(error: PeerlineError): void
}

const OUTCOMES = {
  inbound: { success: 'response:sent', failure: 'inbound:failure' },
  outbound: { success: 'response:received', failure: 'outbound:failure' },
} as const

/** The pending calls of one direction. It gives out their ids and reports how each ends. */
export class PendingCalls {
  readonly calls = new IdTable<PendingCall>()
  readonly #events: Emitter<RequestEvents>
  readonly #outcomes: (typeof OUTCOMES)[keyof typeof OUTCOMES]
  #lastId = 0
  #emptied: PromiseWithResolvers<void> | undefined

  constructor(direction: 'inbound' | 'outbound', events: Emitter<RequestEvents>) {
    this.#events = events
    this.#outcomes = OUTCOMES[direction]
  }

  nextId(): number {
    return ++this.#lastId
  }

  add(call: PendingCall): void {
    this.calls.add(call)
  }

  remove(call: PendingCall, error?: PeerlineError): void {
    if (!this.calls.delete(call.id)) return
    const { success, failure } = this.#outcomes
    if (error === undefined) {
      if (this.#events.has(success)) call.context.runInAsyncScope(() => this.#events.emit(success, call.info()))
    } else if (this.#events.has(failure)) {
      call.context.runInAsyncScope(() => this.#events.emit(failure, { ...call.info(), error }))
    }
    if (this.#emptied === undefined || this.calls.size > 0) return
    this.#emptied.resolve()
    this.#emptied = undefined
  }

  async untilEmpty(): Promise<void> {
    if (this.calls.size === 0) return
    this.#emptied ??= Promise.withResolvers()
    await this.#emptied.promise
  }
}
