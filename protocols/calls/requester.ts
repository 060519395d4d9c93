import type { Connection, PeerId } from '@libp2p/interface'
import { PeerlineError, toPeerlineError } from '../../core/errors.ts'
import type { Dialer } from '../../transports/dial/dialer.ts'
import type { ParsedTarget } from '../../transports/dial/target.ts'
import { sessionOf } from '../connection/muxer/yamux-session.ts'
import type { OpenedStream } from '../connection/negotiation/opener.ts'
import { Dispatcher, type DispatcherInit } from './dispatcher.ts'
import { isThenable } from './model/coding.ts'
import type { OutboundCall, Router } from './model/outbound-call.ts'
import type { PendingCalls } from './model/pending-calls.ts'
import { PipelineQueues } from './pipeline-queues.ts'
import { SilenceWatch } from './silence.ts'

export interface RequesterInit extends DispatcherInit {
  pending: PendingCalls
  dialer: Dialer
  maxPendingRequests: number
  ownId: PeerId
  /** Opens a pipeline to this host itself. */
  openLocal(): OpenedStream
}

/** Finds or dials a connection for each call, and hands the call to that connection's {@link Dispatcher}. */
export class Requester implements Router {
  readonly pending: PendingCalls
  readonly #init: RequesterInit
  readonly #byConnection = new WeakMap<Connection, { dispatcher: Dispatcher; watch: SilenceWatch | undefined }>()
  #local: PipelineQueues | undefined

  constructor(init: RequesterInit) {
    this.pending = init.pending
    this.#init = init
  }

  route(call: OutboundCall): void {
    const { size } = this.pending.calls
    const { maxPendingRequests } = this.#init
    if (size > maxPendingRequests) {
      const message = `${size} requests would be pending, and maxPendingRequests is ${maxPendingRequests}`
      return call.fail(new PeerlineError('throttled', message))
    }
    const target = 'choose' in call.destination ? call.destination.choose(call, this.#init) : call.destination
    if (!isThenable(target)) return this.#routeTo(call, target)
    target.then(
      (chosen) => call.isSettled || this.#routeTo(call, chosen),
      (error) => call.onUnsendable(toPeerlineError(error, 'dial-failed', 'cannot find a peer')),
    )
  }

  #routeTo(call: OutboundCall, target: ParsedTarget): void {
    const { dialer, ownId } = this.#init
    const open = dialer.find(target)
    if (open !== undefined) return this.#send(call, target, open)
    if (target.peer?.equals(ownId)) return this.#sendLocally(call)
    if (target.peer !== undefined) call.onPeer(target.peer)
    dialer.connect(target, call.signal).then(
      (connection) => call.isWanted() && this.#send(call, target, connection),
      (error) => call.onUnsendable(toPeerlineError(error, 'dial-failed', 'cannot dial')),
    )
  }

  #send(call: OutboundCall, target: ParsedTarget, connection: Connection): void {
    let entry = this.#byConnection.get(connection)
    if (entry === undefined) {
      const session = sessionOf(connection)
      const watch = session && new SilenceWatch(connection, session, this.#init.dialer)
      entry = { dispatcher: new Dispatcher(connection, this.#init), watch }
      this.#byConnection.set(connection, entry)
    }
    call.onPeer(connection.remotePeer)
    entry.watch?.onCall(target)
    entry.dispatcher.send(call)
  }

  /** A host's calls to itself go through a pipeline in memory, so they meet the same codecs, limits and guards. */
  #sendLocally(call: OutboundCall): void {
    const onUnserved = (unserved: OutboundCall): void => {
      const message = `this host has no handler of that shape for ${unserved.protocol.ids.join(' or ')}`
      unserved.onUnsendable(new PeerlineError('unsupported-protocol', message))
    }
    if (!this.#local?.isOpen) this.#local = new PipelineQueues(this.#init.openLocal(), onUnserved, () => {})
    call.onPeer(this.#init.ownId)
    this.#local.add(call)
  }
}
