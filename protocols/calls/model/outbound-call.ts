import type { PeerId } from '@libp2p/interface'
import { PeerlineError } from '../../../core/errors.ts'
import { onAbort } from '../../../core/signals.ts'
import type { ParsedTarget } from '../../../transports/dial/target.ts'
import { isMeantForPeer } from '../definition/application-error.ts'
import type { RequestInfo } from '../definition/events.ts'
import { encodeMetadata } from '../definition/metadata.ts'
import { type AnyProtocol, hasManyMessages } from '../definition/protocol.ts'
import type { CallSettings } from '../definition/request-options.ts'
import { Deadline, MIN_PROGRESS_BYTES } from '../limits/deadline.ts'
import type { SendQueue } from '../limits/send-queue.ts'
import { type AsyncContext, captureContext } from './async-context.ts'
import { decode, decodeFailure, encodeRequest, isThenable, type MaybePromise } from './coding.ts'
import { Inbox } from './inbox.ts'
import { END } from './message-iterator.ts'
import type { PendingCall, PendingCalls } from './pending-calls.ts'
import { RequestBodies } from './request-body.ts'
import { type GroupCall, type GroupRoute, isTransient, retryDelayMs } from './retries.ts'
import { SourceReader } from './source-reader.ts'
import { sourceFailed, Upload } from './upload.ts'
import type { Exchange, MessageSink } from './wire.ts'

/**
 * ```text
 * routing ─► queued ─► opening ─► sent ─► decoding (one reply) ──► settled
 *    ▲          ▲                  │  └─► streaming (many messages) ──┘
 *    │          └─── refused ──────┤
 *    └─── backing-off ◄── failed ──┘
 * ```
 * Any state can go to `settled`. From `sent` on, the handler may have run. A call whose handler needs no request to start
 * is `offered` on its way there, with the same meaning. From `streaming` on, the application has given or taken a
 * message, so the call cannot start again.
 */
type State =
  'routing' | 'queued' | 'opening' | 'offered' | 'sent' | 'decoding' | 'streaming' | 'backing-off' | 'settled'

const STOPPED_READING = new PeerlineError('aborted', 'the caller stopped reading')

/** What finds a connection for a call, at its first attempt and at each retry. */
export interface Router {
  readonly pending: PendingCalls
  route(call: OutboundCall): void
}

/** Where the one reply of a call goes. With many replies, it is told how the loop over them has ended. */
export interface Outcome {
  resolve(response: unknown): void
  reject(error: PeerlineError): void
}

/**
 * A request from this host. Only its own methods change its state, and it settles exactly once. A wire names its
 * exchange in every report, so whatever an earlier attempt still says is ignored.
 */
export class OutboundCall implements PendingCall {
  readonly id: number
  readonly protocol: AnyProtocol
  readonly destination: ParsedTarget | GroupRoute
  readonly settings: CallSettings
  /** As it goes on the wire. */
  readonly metadata: Uint8Array | undefined
  /** The async context in which the call was made. */
  readonly context: AsyncContext = captureContext()
  readonly #router: Router
  readonly #request: MaybePromise<Uint8Array> | RequestBodies | Upload
  readonly #outcome: Outcome
  readonly #inbox: Inbox | undefined
  readonly #deadline = new Deadline(this)
  readonly #startedAtMs = performance.now()
  #state: State = 'routing'
  #peer: PeerId | undefined
  #agreedId: string
  #queue: SendQueue<OutboundCall> | undefined
  #exchange: Exchange | undefined
  #retryCount = 0
  /** What the wire had moved of a large message when the present wait for it started. */
  #movedBytes = 0
  #mayHaveRunBefore = false
  #controller: AbortController | undefined
  #retryTimer: ReturnType<typeof setTimeout> | undefined
  #stopListening: (() => void) | undefined

  /** It throws for a request that cannot be sent. The `request` of an upload is a `SourceReader`. */
  constructor(
    router: Router,
    id: number,
    destination: ParsedTarget | GroupRoute,
    protocol: AnyProtocol,
    request: unknown,
    settings: CallSettings,
    outcome: Outcome,
  ) {
    this.#router = router
    this.id = id
    this.destination = destination
    this.protocol = protocol
    this.settings = settings
    this.#agreedId = protocol.id
    this.#peer = 'choose' in destination ? undefined : destination.peer
    this.#outcome = outcome
    this.#inbox = protocol.streaming ? new Inbox() : undefined
    this.metadata = settings.metadata && encodeMetadata(settings.metadata)
    if (request instanceof SourceReader) this.#request = this.#uploadFrom(request)
    else if (protocol.ids.length > 1) this.#request = new RequestBodies(protocol, request)
    else this.#request = encodeRequest(protocol, request, { protocol: protocol.id })
  }

  get peer(): PeerId | undefined {
    return this.#peer
  }

  get isSettled(): boolean {
    return this.#state === 'settled'
  }

  get progress(): GroupCall['progress'] {
    return this.#state === 'streaming' ? 'answered' : this.#mayHaveRunNow ? 'sent' : 'unsent'
  }

  /** Whether the caller waits for the next of many replies. */
  get isAwaiting(): boolean {
    return this.#inbox?.isAwaited === true
  }

  get failsFast(): boolean {
    return this.settings.whenThrottled === 'fail'
  }

  /** Aborts when the call ends. It is made on demand, since it costs more than a whole pipelined call. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController()
    if (this.isSettled) this.#controller.abort()
    return this.#controller.signal
  }

  get idleTimeoutMs(): number | undefined {
    return hasManyMessages(this.protocol) ? (this.settings.idleTimeoutMs ?? this.protocol.idleTimeoutMs) : undefined
  }

  /** How long the caller will wait for the handler, if the call is sent now. It may be `Infinity`. */
  get waitMs(): number {
    return this.#waitsByMessage ? this.#messageWaitMs : Math.max(1, this.#deadline.remainingMs)
  }

  /** It throws, and the call is not pending, where a request with fallback ids cannot be encoded. */
  start(): void {
    const body = this.bodyFor(this.protocol.id)
    const { signal } = this.settings
    this.#router.pending.add(this)
    this.#deadline.restart(this.#timeoutMs, this.#startedAtMs)
    if (signal?.aborted) this.fail(abortedBy(signal))
    else if (signal) this.#stopListening = onAbort(signal, () => this.fail(abortedBy(signal)))
    if (!isThenable(body)) return this.#route()
    body.then(
      () => this.#route(),
      (error) => this.fail(error),
    )
  }

  /** The request under one of the protocol's ids, or `undefined` for an upload. It may throw or reject. */
  bodyFor(id: string): MaybePromise<Uint8Array> | undefined {
    const request = this.#request
    if (request instanceof RequestBodies) return this.context.runInAsyncScope(() => request.encodeFor(id))
    return request instanceof Upload ? undefined : request
  }

  /** Like {@link bodyFor}, but gives `undefined` in place of a wait or an error. */
  readyBodyFor(id: string): Uint8Array | undefined {
    const body = this.#request instanceof RequestBodies ? this.#request.encodedFor(id) : this.#request
    return body instanceof Uint8Array ? body : undefined
  }

  /** Whether a queued call is still worth sending. Its abort or its timer may be due, and not have had its turn yet. */
  isWanted(): boolean {
    const { signal } = this.settings
    if (signal?.aborted) this.fail(abortedBy(signal))
    else if (!this.isSettled && this.#deadline.remainingMs === 0) this.onDeadline()
    return !this.isSettled
  }

  /**
   * Gives the next of many replies, or {@link END} once the outcome is settled. What arrived before a failure is still
   * given, unless the caller's signal has aborted.
   */
  async readReply(): Promise<unknown> {
    const inbox = this.#inbox as Inbox
    const { signal } = this.settings
    const waiting = inbox.untilReady()
    if (waiting !== undefined) {
      this.#restartWait()
      this.#exchange?.onAwaited?.()
      await waiting
    }
    try {
      const message = inbox.take()
      if (message !== undefined) {
        if (signal?.aborted) throw abortedBy(signal)
        this.#exchange?.onTaken?.(message.length)
        return await this.#decode(message, 'a response')
      }
      this.#outcome.resolve(undefined)
    } catch (thrown) {
      this.leave(thrown as PeerlineError)
    }
    return END
  }

  /** Nobody wants the rest of the call. With a `reason`, it fails. */
  leave(reason?: PeerlineError): void {
    const error = reason && (reason.mayHaveRun === undefined ? requestError(reason, this.#mayHaveRun) : reason)
    this.#end(error, true)
    this.#inbox?.abort(error)
    if (error === undefined) this.#outcome.resolve(undefined)
    else this.#outcome.reject(error)
  }

  /** Ends the call with its own copy of `error`, which other calls may share. */
  fail(error: PeerlineError): void {
    this.#end(error.code === 'application' ? error : requestError(error, this.#mayHaveRun), true)
  }

  withdraw(reason: PeerlineError): void {
    if (this.#state === 'queued') this.#queue?.withdraw(this)
    else if (this.#state === 'opening') this.#exchange?.cancel(reason)
    else return
    this.#failAttempt(reason)
  }

  info(): RequestInfo {
    const elapsedMs = performance.now() - this.#startedAtMs
    return { id: this.id, direction: 'outbound', peer: this.#peer, protocol: this.protocol.id, elapsedMs }
  }

  onDeadline(): void {
    const { sentBytes = 0, receivedBytes = 0 } = this.#exchange?.progress?.() ?? {}
    if (hasManyMessages(this.protocol) && sentBytes + receivedBytes >= this.#movedBytes + MIN_PROGRESS_BYTES) {
      this.#movedBytes = sentBytes + receivedBytes
      return this.#deadline.restart(this.#nextWaitMs)
    }
    const isStalled = this.#request instanceof Upload && this.#request.isBlocked
    const idleTimeoutMs = this.#mayHaveRunNow && this.#state !== 'offered' ? this.idleTimeoutMs : undefined
    let problem = `the request could not be sent within ${this.#timeoutMs} ms (timeoutMs)`
    if (isStalled) problem = `the peer read nothing for ${this.protocol.stallTimeoutMs} ms (stallTimeoutMs)`
    else if (idleTimeoutMs !== undefined) problem = `no message came within ${idleTimeoutMs} ms (idleTimeoutMs)`
    else if (receivedBytes > 0)
      problem = `only ${receivedBytes} bytes of the reply came within ${this.#timeoutMs} ms (timeoutMs)`
    else if (this.#mayHaveRunNow) problem = `no reply came within ${this.#timeoutMs} ms (timeoutMs)`
    this.fail(new PeerlineError('timeout', `${this.#agreedId}: ${problem}`))
  }

  // Reports from the router and the queues

  onPeer(peer: PeerId): void {
    this.#peer = peer
  }

  onQueued(queue: SendQueue<OutboundCall>): void {
    this.#queue = queue
    this.#state = 'queued'
  }

  /** The call never reached a wire: the dial failed, a limit is reached, or its connection ended. */
  onUnsendable(error: PeerlineError): void {
    this.#failAttempt(error)
  }

  // Reports from a wire

  onOpening(exchange: Exchange): void {
    this.#exchange = exchange
    this.#state = 'opening'
  }

  /** The attempt goes on in another exchange, on the same stream. */
  onMoved(exchange: Exchange): void {
    this.#exchange = exchange
  }

  isCarriedBy(exchange: Exchange): boolean {
    return this.#exchange === exchange
  }

  /** The stream that is being opened may start the handler by itself. */
  onOffered(exchange: Exchange): void {
    if (this.#exchange === exchange) this.#state = 'offered'
  }

  /** The request, or for an upload its opening, is on its way under this id. */
  onSent(exchange: Exchange, id: string): void {
    if (this.#exchange !== exchange) return
    this.#state = 'sent'
    this.#agreedId = id
    this.#restartWait()
  }

  /** The peer is ready for the messages of an upload. Until now the source was untouched, so a retry was possible. */
  onAccepted(exchange: Exchange & MessageSink): void {
    if (this.#exchange !== exchange || this.#state !== 'sent' || !(this.#request instanceof Upload)) return
    this.#state = 'streaming'
    const upload = this.#request
    this.context.runInAsyncScope(() => upload.run(exchange, this.#agreedId)).catch((error) => this.fail(error))
  }

  /** The peer has read more of an upload. */
  onProgress(exchange: Exchange): void {
    if (this.#exchange === exchange && this.#request instanceof Upload) this.#restartWait()
  }

  /** The reply, or one message of a streamed reply, has arrived whole. */
  onMessage(exchange: Exchange, message: Uint8Array): void {
    if (this.#exchange !== exchange) return
    if (this.#inbox === undefined) return this.#decodeReply(message)
    this.#inbox.push(message)
    if (this.#state === 'sent') this.#state = 'streaming'
    this.#restartWait()
  }

  /** The peer has no more to send. */
  onEnd(exchange: Exchange): void {
    if (this.#exchange !== exchange) return
    if (this.#inbox !== undefined) this.#end(undefined, false)
    else this.#failAttempt(noReply())
  }

  /** The handler answered with the protocol's own error. */
  onFailure(exchange: Exchange, failure: Uint8Array): void {
    if (this.#exchange !== exchange) return
    this.#exchange = undefined
    if (this.#state === 'sent') this.#state = 'decoding'
    const decoding = this.context.runInAsyncScope(() => decodeFailure(this.protocol, failure, this.#agreedId))
    void decoding.then((error) => this.fail(error))
  }

  /** The exchange broke, or the peer ended it without a promise that the handler has not run. */
  onError(exchange: Exchange, error: PeerlineError): void {
    if (this.#exchange === exchange) this.#failAttempt(error)
  }

  /** The peer promises that its handler has not run. With a `retryAfterMs`, the call may wait for its turn. */
  onRefusal(exchange: Exchange, error: PeerlineError, retryAfterMs?: number): void {
    if (!this.onUndelivered(exchange, error)) return
    if (retryAfterMs === undefined) return this.#failAttempt(error)
    this.#queue?.putBack(this, retryAfterMs, error)
  }

  /**
   * This wire, or this id, does not lead to the handler. Gives `true` if the call may be sent another way. If it is
   * too late for that, the attempt fails with `error`.
   */
  onUndelivered(exchange: Exchange, error?: PeerlineError): boolean {
    if (this.#exchange !== exchange) return false
    if (this.#state === 'streaming' || this.isSettled) {
      this.#failAttempt(error ?? noReply())
      return false
    }
    this.#exchange = undefined
    this.#backTo('routing')
    return true
  }

  /** The stream has ended with replies still unread in it. The call is no longer pending, and they can still be read. */
  onClosedUnread(exchange: Exchange, error: PeerlineError | undefined): void {
    if (this.#exchange === exchange) this.#settle(error && requestError(error, true))
  }

  get #timeoutMs(): number {
    return this.settings.timeoutMs ?? this.protocol.timeoutMs
  }

  get #messageWaitMs(): number {
    return this.idleTimeoutMs ?? this.#timeoutMs
  }

  get #nextWaitMs(): number {
    const isStalled = this.#request instanceof Upload && this.#request.isBlocked
    return isStalled ? (this.protocol.stallTimeoutMs as number) : this.#messageWaitMs
  }

  /** Whether the one deadline gives way to a wait for each message as soon as the call is sent. */
  get #waitsByMessage(): boolean {
    return this.protocol.uploading === true || this.idleTimeoutMs !== undefined
  }

  get #mayHaveRunNow(): boolean {
    const state = this.#state
    return state === 'offered' || state === 'sent' || state === 'decoding' || state === 'streaming'
  }

  /** A settled call can still fail only while its replies are being read. */
  get #mayHaveRun(): boolean {
    return this.#mayHaveRunBefore || this.#mayHaveRunNow || this.isSettled
  }

  /** Starts the wait for the next message again. It runs only while the caller waits, so a slow reader is never late. */
  #restartWait(): void {
    if (this.#state !== 'streaming' && !(this.#state === 'sent' && this.#waitsByMessage)) return
    if (this.#inbox?.isAwaited === false) return this.#deadline.moveTo(Infinity)
    this.#movedBytes = 0
    this.#deadline.restart(this.#nextWaitMs)
  }

  /** A stream that breaks before the peer has asked for it ends the call early, so that no handler starts in vain. */
  #uploadFrom(source: SourceReader): Upload {
    source.onError = (cause) => {
      if (this.#state !== 'streaming' && !isMeantForPeer(this.protocol.id, cause)) this.fail(sourceFailed(cause))
    }
    return new Upload(this.protocol, source, () => this.#restartWait())
  }

  #route(): void {
    if (this.isSettled) return
    this.#state = 'routing'
    this.#router.route(this)
  }

  /** A call that is no longer on a wire is under its first deadline again. */
  #backTo(state: 'routing' | 'backing-off'): void {
    this.#state = state
    this.#deadline.moveTo(this.#startedAtMs + this.#timeoutMs)
    this.#deadline.watch()
  }

  #failAttempt(error: PeerlineError): void {
    this.#exchange = undefined
    const isSafe = this.#state !== 'streaming' && (!this.#mayHaveRunNow || this.protocol.idempotent)
    if (this.isSettled || !isSafe) return this.fail(error)
    const hasOtherPeer = 'choose' in this.destination && this.destination.onAttemptEnd(error)
    const hasRetry = this.#retryCount < (this.settings.retries ?? 0) && isTransient(error)
    if (!hasOtherPeer && !hasRetry) return this.fail(error)
    this.#mayHaveRunBefore ||= this.#mayHaveRunNow
    this.#backTo('backing-off')
    this.#retryTimer = setTimeout(() => this.#route(), hasOtherPeer ? 0 : retryDelayMs(this.#retryCount++))
  }

  #decodeReply(message: Uint8Array): void {
    this.#exchange = undefined
    if (this.#state === 'sent') this.#state = 'decoding'
    try {
      const response = this.#decode(message, 'the response')
      if (!isThenable(response)) return this.#succeed(response)
      response.then(
        (value) => this.#succeed(value),
        (error) => this.#refuseReply(message, error),
      )
    } catch (error) {
      this.#refuseReply(message, error as PeerlineError)
    }
  }

  #refuseReply(message: Uint8Array, error: PeerlineError): void {
    // Rust closes the stream with no bytes when its application drops a request.
    const isOmitted = message.length === 0 && this.protocol.framing === 'eof'
    this.#failAttempt(isOmitted ? noReply() : error)
  }

  #decode(message: Uint8Array, what: string): unknown {
    return this.context.runInAsyncScope(decode, undefined, this.protocol.codec.response, message, this.#agreedId, what)
  }

  #succeed(response: unknown): void {
    if (this.#settle(undefined)) this.#outcome.resolve(response)
  }

  /** Ends the call for its caller. `cancels` is for an ending that the wire has not reported itself. */
  #end(error: PeerlineError | undefined, cancels: boolean): void {
    const exchange = this.#exchange
    this.#exchange = undefined
    if (cancels) exchange?.cancel(error ?? STOPPED_READING)
    // To a group, a caller that leaves its loop is not a peer that has answered.
    if (cancels && 'choose' in this.destination) this.destination.onAttemptEnd(error ?? STOPPED_READING)
    const isFirstEnding = this.#settle(error)
    if (this.#inbox !== undefined) this.#inbox.end(error)
    else if (isFirstEnding && error !== undefined) this.#outcome.reject(error)
  }

  /** Releases all that the call holds, and reports its outcome. It gives `false` if the call had settled before. */
  #settle(error: PeerlineError | undefined): boolean {
    const state = this.#state
    if (state === 'settled') return false
    this.#state = 'settled'
    this.#deadline.clear()
    this.#stopListening?.()
    this.#controller?.abort()
    if (state === 'backing-off') clearTimeout(this.#retryTimer)
    if (state === 'queued') this.#queue?.onAbandoned()
    if (this.#request instanceof Upload) this.#request.stop()
    if ('choose' in this.destination) this.destination.onAttemptEnd(error)
    this.#router.pending.remove(this, error)
    return true
  }
}

/** `error` as the outcome of one request. */
export function requestError({ code, message, cause, data }: PeerlineError, mayHaveRun: boolean): PeerlineError {
  return new PeerlineError(code, message, { cause, data, mayHaveRun })
}

function abortedBy(signal: AbortSignal): PeerlineError {
  return new PeerlineError('aborted', 'the request was aborted', { cause: signal.reason })
}

function noReply(): PeerlineError {
  return new PeerlineError('no-response', 'the peer ended the exchange without a reply')
}
