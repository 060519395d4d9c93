import type { ComponentLogger, Libp2pEvents, PeerId, TypedEventTarget } from '@libp2p/interface'
import type { Registrar } from '@libp2p/interface-internal'
import { wholeNumber } from '../../core/checks.ts'
import { Emitter } from '../../core/emitter.ts'
import { PeerlineError } from '../../core/errors.ts'
import { checkEventName } from '../../core/known-names.ts'
import { withTimeout } from '../../core/signals.ts'
import type { Dialer } from '../../transports/dial/dialer.ts'
import { peerOf, type Target } from '../../transports/dial/target.ts'
import { StreamOpener } from '../connection/negotiation/opener.ts'
import { memoryStreamPair } from '../connection/streams/memory-stream.ts'
import type { RequestResponse, RequestResponseOptions } from './api.ts'
import { REQUEST_EVENTS, type RequestEvents, type RequestInfo } from './definition/events.ts'
import { Inbound } from './inbound.ts'
import { type PendingCall, PendingCalls } from './model/pending-calls.ts'
import { Responder } from './model/responder.ts'
import { type Directory, Outbound } from './outbound.ts'
import { Requester } from './requester.ts'
import { VERSIONS } from './wires/pipeline/versions.ts'

export interface CallComponents {
  peerId: PeerId
  registrar: Registrar
  events: TypedEventTarget<Libp2pEvents>
  logger: ComponentLogger
}

/** The libp2p service behind {@link RequestResponse}. */
export class CallService implements RequestResponse {
  readonly [Symbol.toStringTag] = 'peerline/request-response'
  readonly dialer: Dialer
  readonly closeTimeoutMs: number
  readonly handle: RequestResponse['handle']
  readonly unhandle: RequestResponse['unhandle']
  readonly serve: RequestResponse['serve']
  readonly request: RequestResponse['request']
  readonly stream: RequestResponse['stream']
  readonly client: RequestResponse['client']
  readonly #events: Emitter<RequestEvents>
  readonly #usesPipeline: boolean
  readonly #responder: Responder
  readonly #inbound: Inbound
  readonly #outbound: Outbound
  readonly #directions: readonly PendingCalls[]
  #draining: Promise<void> | undefined

  constructor(
    components: CallComponents,
    dialer: Dialer,
    options: RequestResponseOptions,
    events = new Emitter<RequestEvents>(),
  ) {
    const { peerId: ownId, registrar, logger } = components
    const { maxBufferedBytes = 256 * 1024 * 1024, maxPendingRequests = 100_000, interceptors = {} } = options
    wholeNumber('maxBufferedBytes', maxBufferedBytes, 1024, Number.MAX_SAFE_INTEGER)
    this.#events = events
    this.dialer = dialer
    this.closeTimeoutMs = wholeNumber('closeTimeoutMs', options.closeTimeoutMs ?? 5000, 0)
    this.#usesPipeline = options.pipeline !== false
    this.#responder = new Responder(new PendingCalls('inbound', events), maxBufferedBytes)
    const inbound = new Inbound(this.#responder, registrar, interceptors.inbound)
    const requester = new Requester({
      pending: new PendingCalls('outbound', events),
      dialer,
      ownId,
      opener: new StreamOpener(components),
      usesPipeline: this.#usesPipeline,
      maxPendingRequests: wholeNumber('maxPendingRequests', maxPendingRequests),
      middlewareFor: (id) => registrar.getMiddleware(id),
      openLocal() {
        const [stream, served] = memoryStreamPair(VERSIONS[0].id, logger.forComponent('peerline:local'))
        void inbound.servePipeline(served, ownId)
        return { stream, isLazy: false }
      },
    })
    const outbound = new Outbound(requester, interceptors.outbound)
    this.#inbound = inbound
    this.#outbound = outbound
    this.#directions = [requester.pending, this.#responder.pending]
    // The contract ties each protocol to its messages' types. Beneath it, they are all `unknown`.
    this.handle = inbound.handle.bind(inbound)
    this.unhandle = inbound.unhandle.bind(inbound)
    this.serve = inbound.serve.bind(inbound) as RequestResponse['serve']
    this.request = outbound.request.bind(outbound) as RequestResponse['request']
    this.stream = outbound.stream.bind(outbound) as RequestResponse['stream']
    this.client = outbound.client.bind(outbound) as RequestResponse['client']
  }

  useDirectory(directory: Directory): void {
    this.#outbound.directory = directory
  }

  /** Calls `listener` for each event of that name, until the returned function is called. */
  on<Name extends keyof RequestEvents>(name: Name, listener: (event: RequestEvents[Name]) => void): () => void {
    checkEventName('requestResponse', name, REQUEST_EVENTS)
    return this.#events.on(name, listener)
  }

  async start(): Promise<void> {
    this.#draining = undefined
    this.#setClosing(false)
    if (this.#usesPipeline) await this.#inbound.offerPipeline()
  }

  /** libp2p calls this while its connections are still open. */
  beforeStop(): Promise<void> {
    this.#draining ??= this.#drain()
    return this.#draining
  }

  stop(): void {}

  pendingRequests(peer?: Target): RequestInfo[] {
    const wanted = peer === undefined ? undefined : peerOf(this.#outbound.directory.unalias(peer))
    return this.#pending()
      .filter((call) => wanted === undefined || wanted.equals(call.peer))
      .map((call) => call.info())
  }

  /** The ids of the peers that have a call pending, in either direction and on any wire. */
  busyPeers(): Set<string | undefined> {
    return new Set(this.#pending().map(({ peer }) => peer?.toString()))
  }

  #pending(): PendingCall[] {
    return this.#directions.flatMap(({ calls }) => calls.values())
  }

  #setClosing(isClosing: boolean): void {
    this.#responder.isClosing = isClosing
    this.#outbound.isClosing = isClosing
  }

  /** Refuses new requests, gives running ones a bounded time, and fails the rest. */
  async #drain(): Promise<void> {
    const { closeTimeoutMs } = this
    this.#setClosing(true)
    // Replies that may be further apart than the whole wait are a subscription, which has no end to wait for.
    for (const call of this.#pending()) {
      const isSubscription = call.protocol.streaming && (call.idleTimeoutMs ?? 0) > closeTimeoutMs
      if (isSubscription) call.fail(new PeerlineError('host-closed', 'the host closed'))
    }
    await withTimeout('closing', closeTimeoutMs, undefined, async () => {
      await Promise.all(this.#directions.map((pending) => pending.untilEmpty()))
      await this.#inbound.closePipelines()
    }).catch(() => {})
    const error = new PeerlineError(
      'host-closed',
      `the host closed, after waiting ${closeTimeoutMs} ms (closeTimeoutMs)`,
    )
    for (const call of this.#pending()) call.fail(error)
    this.dialer.stop()
  }
}
