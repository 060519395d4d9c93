import type { PeerId } from '@libp2p/interface'
import { messageOf, PeerlineError, tooLarge } from '../../../core/errors.ts'
import { printable } from '../../../core/printable.ts'
import { backgroundTimeout } from '../../../core/signals.ts'
import { reasonForSender } from '../../codecs/refusal.ts'
import { isMeantForPeer } from '../definition/application-error.ts'
import type { RequestInfo } from '../definition/events.ts'
import type { RequestContext } from '../definition/handler.ts'
import type { Metadata } from '../definition/metadata.ts'
import { type AnyProtocol, hasManyMessages } from '../definition/protocol.ts'
import { cleanContext } from './async-context.ts'
import { decode, decodeFailure, encode, isThenable } from './coding.ts'
import { InboundClock } from './inbound-clock.ts'
import { Inbox } from './inbox.ts'
import { Invocation, type InvokedCall } from './invocation.ts'
import { END, MessageIterator } from './message-iterator.ts'
import type { PendingCall } from './pending-calls.ts'
import { createContext } from './request-context.ts'
import type { Responder, Route } from './responder.ts'
import type { Replier } from './wire.ts'

/**
 * ```text
 * new ─► receiving ─► preparing ─► running ◄─► blocked ─► ended
 *                         └───────────┴───────────┴─► abandoned ─► ended
 * ```
 * `preparing` is an `allow` that waits, decoding, waiting for room, and the interceptors. `blocked` waits for the caller to read a
 * reply. An `abandoned` call is over while its handler still runs, and keeps its place until that returns.
 */
type State = 'new' | 'receiving' | 'preparing' | 'running' | 'blocked' | 'abandoned' | 'ended'

/** What a wire may know of a call beside its request. */
export interface Envelope {
  metadata?: Metadata
  callerId?: number
}

/** A request from a peer. Only its own methods change its state, and every guard and limit is applied here. */
export class InboundCall implements PendingCall, InvokedCall {
  readonly id: number
  readonly peer: PeerId
  readonly protocol: AnyProtocol
  /** What all of the user's code for this call runs in. */
  readonly context = cleanContext()
  readonly #agreedId: string
  readonly #invocation: Invocation
  readonly #responder: Responder
  readonly #route: Route
  readonly #replier: Replier
  readonly #peerKey: string
  readonly #clock: InboundClock
  readonly #inbox: Inbox | undefined
  #state: State = 'new'
  /** Of the host's budget, for one message. A wire that gives credit holds the room for an upload's messages itself. */
  #reservedBytes = 0
  #isCallerBlocked = false
  #permission: Promise<void> | undefined
  #graceTimer: ReturnType<typeof setTimeout> | undefined

  constructor(responder: Responder, route: Route, id: string, peer: PeerId, replier: Replier, callerWaitMs = Infinity) {
    this.id = responder.pending.nextId()
    this.peer = peer
    this.protocol = route.protocol
    this.#agreedId = id
    this.#responder = responder
    this.#route = route
    this.#replier = replier
    this.#invocation = new Invocation(route, this)
    this.#peerKey = peer.toString()
    this.#inbox = route.protocol.uploading ? new Inbox() : undefined
    this.#clock = new InboundClock(this, replier, callerWaitMs)
    responder.pending.add(this)
  }

  get isSettled(): boolean {
    return this.#state === 'abandoned' || this.#state === 'ended'
  }

  get signal(): AbortSignal {
    return this.#invocation.signal
  }

  get remainingMs(): number {
    return this.isSettled ? 0 : this.#clock.remainingMs
  }

  get idleTimeoutMs(): number | undefined {
    return this.protocol.idleTimeoutMs
  }

  /** Whether the handler waits for the next message of an upload. */
  get isAwaiting(): boolean {
    return this.#inbox?.isAwaited === true
  }

  /** Checks the caller and takes a place among its requests in flight. A call that is turned away has failed. */
  admit(): boolean {
    try {
      if (this.#responder.isClosing && !this.peer.equals(this.#responder.ownId))
        throw new PeerlineError('host-closed', 'the host is closing')
      if (!this.#route.isAllowAsync) this.#permission = this.#checkAllowed()
      if (this.isSettled) return false
      const refusal = this.#route.throttle.enter(this.#peerKey)
      if (refusal) throw refusal
      this.#state = 'receiving'
    } catch (error) {
      this.fail(error as PeerlineError)
    }
    return !this.isSettled
  }

  /** A call whose message is over the protocol's limit has failed. */
  checkSize(messageBytes: number): boolean {
    const { maxRequestBytes } = this.protocol
    if (messageBytes > maxRequestBytes)
      this.fail(tooLarge('the request', messageBytes, 'maxRequestBytes', maxRequestBytes))
    return !this.isSettled
  }

  /**
   * Claims room for the message that is arriving, before it is buffered. A wire that learns the size step by step calls
   * it again with the new total. A call that gets no room has failed.
   */
  reserve(messageBytes: number): boolean {
    if (!this.checkSize(messageBytes)) return false
    if (this.#fits(messageBytes)) this.#setReserved(messageBytes)
    else this.onOverBudget(messageBytes)
    return !this.isSettled
  }

  /** Like {@link reserve}, but it waits for the room. It gives a promise only then. */
  reserveInTurn(messageBytes: number): Promise<void> | undefined {
    if (!this.checkSize(messageBytes)) return undefined
    if (this.#fits(messageBytes)) return void this.#setReserved(messageBytes)
    const { incomingBytes } = this.#responder
    const borrow = (): boolean => this.isAwaiting && incomingBytes.borrow(this)
    const isReady = (): boolean => this.isSettled || this.#fits(messageBytes) || borrow()
    if (borrow()) return undefined
    this.onBlocked()
    return incomingBytes.until(isReady, this.signal).then(() => this.reserveInTurn(messageBytes))
  }

  onOverBudget(messageBytes: number): void {
    const { maxBufferedBytes } = this.#responder
    const message = `${messageBytes} bytes are over this peer's share of maxBufferedBytes, which is ${maxBufferedBytes}`
    this.fail(new PeerlineError('throttled', message))
  }

  /** Ends the call with no reply, and aborts the handler's signal. `reason` is for the caller to see. */
  fail(error: PeerlineError, reason?: string): void {
    const state = this.#state
    if (this.isSettled) return
    const hasRun = state === 'running' || state === 'blocked'
    const retryAfterMs = (error.data as { retryAfterMs?: number } | undefined)?.retryAfterMs ?? 0
    this.#state = 'abandoned'
    this.#clock.stop()
    this.#replier.refuse({ code: error.code === 'application' ? 'aborted' : error.code, hasRun, reason, retryAfterMs })
    if (state === 'new') this.#state = 'ended'
    else if (state === 'receiving' || error.code === 'host-closed') this.#release()
    else this.#abandon()
    this.#responder.pending.remove(this, error)
    this.#invocation.stop(error)
  }

  info(): RequestInfo {
    const elapsedMs = performance.now() - this.#clock.startedAtMs
    return { id: this.id, direction: 'inbound', peer: this.peer, protocol: this.#agreedId, elapsedMs }
  }

  onTimeout(problem: string, isStall: boolean): void {
    this.fail(new PeerlineError('timeout', `${this.#agreedId}: ${problem}`), isStall ? problem : undefined)
  }

  // Reports from a wire

  /** The wire has to wait for the request. */
  onWaiting(): void {
    this.#clock.watch()
  }

  /** The request has arrived whole. For an upload there is no `body`: its messages follow once it is accepted. */
  onRequest(body: Uint8Array | undefined, envelope?: Envelope): void {
    if (this.#state !== 'receiving' || !this.reserve(body?.length ?? 0)) return
    this.#state = 'preparing'
    this.#clock.onRequest()
    const context = createContext(this, this.#agreedId, envelope?.metadata ?? {}, envelope?.callerId)
    void this.context.runInAsyncScope(this.#run, this, body, context)
  }

  /** One message of an upload has arrived whole. */
  onMessage(message: Uint8Array): void {
    this.#isCallerBlocked = false
    this.#inbox?.push(message)
    if (this.#state === 'running') this.#restartWait()
  }

  /** The next message of an upload waits for this host. */
  onBlocked(): void {
    if (this.#isCallerBlocked) return
    this.#isCallerBlocked = true
    if (this.#state === 'running') this.#restartWait()
  }

  /** The caller has finished its upload. */
  onEnd(): void {
    this.#inbox?.end()
  }

  /** The caller's source ended the upload with the protocol's own error. */
  onFailure(failure: Uint8Array): void {
    const decoding = this.context.runInAsyncScope(() => decodeFailure(this.protocol, failure, this.#agreedId))
    void decoding.then((error) => this.fail(error))
  }

  /** The caller has read more of the replies. */
  onProgress(): void {
    if (this.#state === 'blocked' && this.protocol.streaming) this.#restartWait()
  }

  // Reports from the invocation

  onHandlerStart(): void {
    const { protocol } = this
    const isFirst = this.#state === 'preparing'
    this.#state = 'running'
    if (protocol.idleTimeoutMs !== undefined || protocol.uploading) this.#clock.waitFor('message', true)
    if (protocol.uploading && isFirst) this.#replier.acceptUpload?.(this)
  }

  /** The protocol's own error reaches the handler after the messages that came before it. */
  onHandlerStopped(reason: PeerlineError): void {
    if (reason.code === 'application') this.#inbox?.end(reason)
    else this.#inbox?.abort(reason)
  }

  onHandlerReturned(): void {
    if (this.isSettled) this.#release()
  }

  sendMessage(value: unknown): Promise<void> | undefined {
    const sending = this.#send('message', value)
    this.#goOn(sending ? 'blocked' : 'running')
    return sending?.then(() => this.#goOn('running'))
  }

  #goOn(state: 'running' | 'blocked'): void {
    if (this.isSettled) return
    this.#state = state
    this.#restartWait()
  }

  /** Replies are counted for each protocol, so that a peer's large downloads do not hold up its other calls. */
  get #replyKey(): string {
    return `${this.#peerKey} ${this.protocol.id}`
  }

  /** A cancelled handler keeps its place until it returns or its own time is up. Else cancelling would lift the limit. */
  get #graceMs(): number {
    const elapsedMs = hasManyMessages(this.protocol) ? 0 : performance.now() - this.#clock.startedAtMs
    return Math.max(0, this.protocol.timeoutMs - elapsedMs)
  }

  /** It never rejects, and awaits only what is not ready. */
  async #run(body: Uint8Array | undefined, context: RequestContext): Promise<void> {
    const { protocol } = this
    const { outgoingBytes } = this.#responder
    try {
      if (this.#route.isAllowAsync) await this.#watched(this.#permission ?? this.#checkAllowed())
      if (this.isSettled) return
      let request =
        body === undefined ? new MessageIterator({ read: () => this.#readRequest(), leave() {} }) : this.#decode(body)
      if (isThenable(request)) request = await this.#watched(request)
      while (outgoingBytes.usedBytes > 0 && !this.isSettled && !outgoingBytes.hasRoom(this.#replyKey)) {
        await this.#untilRoomForReply()
      }
      if (this.isSettled) return
      let result = this.#invocation.run(request, context)
      if (isThenable(result)) result = await this.#watched(result)
      if (this.isSettled) return
      const sending = protocol.streaming ? this.#replier.end?.() : this.#send('reply', result)
      if (sending) await this.#untilRead(sending)
      this.#finish(undefined)
    } catch (thrown) {
      await this.#reportFailure(thrown)
    } finally {
      if (!this.#invocation.isRunning) this.#release()
    }
  }

  /** Fails the call unless its caller is allowed. It gives a promise, which never rejects, only if the guard does. */
  #checkAllowed(): Promise<void> | undefined {
    const { isAllowed } = this.#route
    if (isAllowed === undefined) return undefined
    try {
      const verdict = this.context.runInAsyncScope(isAllowed, undefined, this.peer)
      if (!isThenable(verdict)) return void this.#onVerdict(verdict)
      this.#route.isAllowAsync = true
      return Promise.resolve(verdict).then(
        (settled) => this.#onVerdict(settled),
        (cause) => this.fail(allowFailed(cause)),
      )
    } catch (cause) {
      return void this.fail(allowFailed(cause))
    }
  }

  #untilRoomForReply(): Promise<void> {
    const { outgoingBytes } = this.#responder
    return this.#watched(outgoingBytes.until(() => outgoingBytes.hasRoom(this.#replyKey), this.signal))
  }

  #onVerdict(verdict: unknown): void {
    if (verdict !== true) this.fail(new PeerlineError('refused', `${this.peer} is not allowed to call`))
  }

  /** A request that does not decode fails the call here, so that a handler cannot pass it off as something else. */
  #decode(message: Uint8Array): unknown {
    const refuse = (error: PeerlineError): never => {
      this.fail(error, reasonForSender(error.cause))
      throw error
    }
    try {
      const request = decode(this.protocol.codec.request, message, this.#agreedId, 'the request')
      return isThenable(request) ? request.then(undefined, refuse) : request
    } catch (error) {
      return refuse(error as PeerlineError)
    }
  }

  async #readRequest(): Promise<unknown> {
    const inbox = this.#inbox as Inbox
    const waiting = inbox.untilReady()
    if (waiting !== undefined) {
      if (this.#replier.onAwaited) this.#replier.onAwaited()
      else if (this.#isCallerBlocked) this.#responder.incomingBytes.wake()
      await waiting
    }
    const message = inbox.take()
    if (message === undefined) return END
    if (!this.isSettled) {
      this.#setReserved(0)
      this.#replier.onTaken?.(message.length)
      if (this.#state === 'running') this.#restartWait()
    }
    return this.#decode(message)
  }

  /** Gives a promise only if the coder or the wire makes it wait. */
  #send(kind: 'reply' | 'message' | 'error', value: unknown): Promise<void> | undefined {
    if (this.isSettled) return undefined
    const { response, error = response } = this.protocol.codec
    const body = encode(
      kind === 'error' ? error : response,
      value,
      { protocol: this.#agreedId },
      `the handler's ${kind}`,
    )
    return isThenable(body) ? body.then((ready) => this.#write(kind, ready)) : this.#write(kind, body)
  }

  #write(kind: 'reply' | 'message' | 'error', body: Uint8Array): Promise<void> | undefined {
    if (this.isSettled) return undefined
    const replier = this.#replier
    const sending =
      kind === 'reply' ? replier.reply(body) : kind === 'error' ? replier.sendFailure(body) : replier.send?.(body)
    if (sending === undefined) return undefined
    const { outgoingBytes } = this.#responder
    outgoingBytes.hold(this.#replyKey, body.length)
    return sending.finally(() => outgoingBytes.hold(this.#replyKey, -body.length))
  }

  async #reportFailure(thrown: unknown): Promise<void> {
    // The replies that came before a failure reach the caller before it.
    const writing = this.isSettled ? undefined : this.#replier.untilWritten?.()
    if (writing) await this.#untilRead(writing)
    if (this.isSettled) return
    // An error that has `mayHaveRun` is the outcome of some other call, which the handler or an interceptor made.
    const isRefusal = thrown instanceof PeerlineError && thrown.code === 'refused' && thrown.mayHaveRun === undefined
    if (isRefusal) return this.fail(thrown, thrown.message)
    let cause = thrown
    if (isMeantForPeer(this.protocol.id, thrown) && this.protocol.codec.error !== undefined) {
      try {
        await this.#untilRead(this.#send('error', thrown.data))
        return this.#finish(thrown)
      } catch (error) {
        cause = error
      }
    }
    this.fail(new PeerlineError('no-response', `the handler failed: ${printable(messageOf(cause))}`, { cause }))
  }

  #watched<Wait>(wait: Wait): Wait {
    this.#clock.watch()
    return wait
  }

  /** The handler's part is done, and its last message is on its way. */
  #untilRead<Wait>(sending: Wait): Wait {
    if (this.isSettled) return sending
    this.#state = 'blocked'
    this.#restartWait()
    return sending
  }

  #restartWait(): void {
    const isBehind = this.#isCallerBlocked || this.#inbox?.isEmpty === false
    this.#clock.waitFor(this.#state === 'blocked' ? 'caller-to-read' : isBehind ? 'handler-to-read' : 'message')
  }

  #fits(bytes: number): boolean {
    return bytes <= this.#reservedBytes || this.#responder.incomingBytes.fits(this.#peerKey, bytes, this.#reservedBytes)
  }

  #setReserved(bytes: number): void {
    const change = bytes - this.#reservedBytes
    this.#reservedBytes = bytes
    this.#responder.incomingBytes.hold(this.#peerKey, change)
    if (bytes === 0) this.#responder.incomingBytes.repay(this)
  }

  /** The last message has been handed to the wire. */
  #finish(error: PeerlineError | undefined): void {
    if (this.isSettled) return
    if (this.#invocation.isRunning) this.#abandon()
    else this.#release()
    this.#inbox?.abort(new PeerlineError('aborted', 'the call has been answered'))
    this.#responder.pending.remove(this, error)
  }

  #abandon(): void {
    this.#state = 'abandoned'
    this.#clock.stop()
    this.#graceTimer = backgroundTimeout(() => this.#release(), this.#graceMs)
  }

  #release(): void {
    if (this.#state === 'ended') return
    this.#state = 'ended'
    this.#clock.stop()
    if (this.#graceTimer !== undefined) clearTimeout(this.#graceTimer)
    this.#route.throttle.leave(this.#peerKey)
    this.#setReserved(0)
  }
}

function allowFailed(cause: unknown): PeerlineError {
  return new PeerlineError('refused', `the allow function failed: ${printable(messageOf(cause))}`, { cause })
}
