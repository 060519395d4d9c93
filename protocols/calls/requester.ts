import type { Connection, PeerId } from '@libp2p/interface'
import { PeerlineError, toPeerlineError } from '../../core/errors.ts'
import type { Dialer } from '../../transports/dial/dialer.ts'
import type { ParsedTarget } from '../../transports/dial/target.ts'
import { sessionOf } from '../connection/muxer/yamux-session.ts'
import { Dispatcher, type DispatcherInit } from './dispatcher.ts'
import { isThenable } from './model/coding.ts'
import type { OutboundCall, Router } from './model/outbound-call.ts'
import type { PendingCalls } from './model/pending-calls.ts'
import { SilenceWatch } from './silence.ts'

export interface RequesterInit extends DispatcherInit {
  pending: PendingCalls
  dialer: Dialer
  maxPendingRequests: number
  ownId: PeerId
  sendLocally(call: OutboundCall): void
}

interface Entry {
  dispatcher: Dispatcher
  watch: SilenceWatch | undefined
}

/** Finds or dials a connection for each call, and hands the call to that connection's {@link Dispatcher}. */
export class Requester implements Router {
  readonly pending: PendingCalls
  readonly #init: RequesterInit
  readonly #byConnection = new WeakMap<Connection, Entry>()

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
    if (target.peer !== undefined) call.onPeer(target.peer)
    if (target.peer?.equals(ownId)) return this.#init.sendLocally(call)
    dialer.connect(target, call.signal).then(
      (connection) => call.isWanted() && this.#send(call, target, connection),
      (error) => call.onUnsendable(toPeerlineError(error, 'dial-failed', 'cannot dial')),
    )
  }

  #send(call: OutboundCall, target: ParsedTarget, connection: Connection): void {
    const { dispatcher, watch } = this.#entryFor(connection)
    call.onPeer(connection.remotePeer)
    watch?.onCall(target)
    dispatcher.send(call)
  }

  #entryFor(connection: Connection): Entry {
    let entry = this.#byConnection.get(connection)
    if (entry === undefined) {
      const session = sessionOf(connection)
      const watch = session && new SilenceWatch(connection, session, this.#init.dialer)
      const dispatcher = new Dispatcher(connection, this.#init, (other) => this.#entryFor(other).dispatcher)
      entry = { dispatcher, watch }
      this.#byConnection.set(connection, entry)
    }
    return entry
  }
}
