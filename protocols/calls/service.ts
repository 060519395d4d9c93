import type {
  ComponentLogger,
  Connection,
  Libp2pEvents,
  PeerId,
  StreamHandler,
  TypedEventTarget,
} from '@libp2p/interface'
import type { ConnectionManager, Registrar } from '@libp2p/interface-internal'
import { wholeNumber } from '../../core/checks.ts'
import { Emitter } from '../../core/emitter.ts'
import { PeerlineError } from '../../core/errors.ts'
import { checkEventName } from '../../core/known-names.ts'
import { withTimeout } from '../../core/signals.ts'
import type { Dialer } from '../../transports/dial/dialer.ts'
import { peerOf, type Target } from '../../transports/dial/target.ts'
import { StreamOpener, UNLIMITED_STREAMS } from '../connection/negotiation/opener.ts'
import type { RequestResponse, RequestResponseOptions } from './api.ts'
import { REQUEST_EVENTS, type RequestEvents, type RequestInfo } from './definition/events.ts'
import { type PendingCall, PendingCalls } from './model/pending-calls.ts'
import { Responder } from './model/responder.ts'
import { type Directory, Outbound } from './outbound.ts'
import { Requester } from './requester.ts'
import type { CreateServing, Serving } from './serving.ts'
import { Sessions } from './session/sessions.ts'
import { VERSIONS, type Version } from './wires/pipeline/versions.ts'

const DEFAULT_RESUME_MS = 120_000

export interface CallComponents {
  peerId: PeerId
  registrar: Registrar
  connectionManager: ConnectionManager
  events: TypedEventTarget<Libp2pEvents>
  logger: ComponentLogger
}

/** The libp2p service behind {@link RequestResponse}. */
export class CallService implements RequestResponse {
  readonly [Symbol.toStringTag] = 'peerline/request-response'
  readonly dialer: Dialer
  readonly opener: StreamOpener
  readonly sessions: Sessions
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
  readonly #registrar: Registrar
  readonly #serving: Serving
  readonly #outbound: Outbound
  readonly #directions: readonly PendingCalls[]
  #draining: Promise<void> | undefined
  /** The calls that this host had taken when it began to close. Later ones to itself must not prolong that. */
  #finishing: PendingCall[] = []
  readonly #ownId: PeerId

  constructor(
    components: CallComponents,
    dialer: Dialer,
    createServing: CreateServing,
    options: RequestResponseOptions,
    events = new Emitter<RequestEvents>(),
  ) {
    const { peerId: ownId, registrar } = components
    const { maxBufferedBytes = 256 * 1024 * 1024, maxPendingRequests = 100_000, interceptors = {} } = options
    wholeNumber('maxBufferedBytes', maxBufferedBytes, 1024, Number.MAX_SAFE_INTEGER)
    this.#events = events
    this.#ownId = ownId
    this.dialer = dialer
    this.closeTimeoutMs = wholeNumber('closeTimeoutMs', options.closeTimeoutMs ?? 5000, 0)
    this.#usesPipeline = options.pipeline !== false
    const responder = new Responder(new PendingCalls('inbound', events), maxBufferedBytes, ownId)
    const sessions = new Sessions({
      resumeMs: wholeNumber('resumeMs', options.resumeMs ?? DEFAULT_RESUME_MS, 0),
      maxWaitingBytes: maxBufferedBytes / 4,
      pool: responder.outgoingBytes,
      dialer,
      events,
      libp2p: components,
    })
    const wires = {
      sessions,
      opener: new StreamOpener(components),
      usesPipeline: this.#usesPipeline,
      incomingBytes: responder.incomingBytes,
      middlewareFor: (id: string) => registrar.getMiddleware(id),
    }
    const serving = createServing({ components, wires, responder, interceptors: interceptors.inbound })
    const requester = new Requester({
      ...wires,
      pending: new PendingCalls('outbound', events),
      dialer,
      ownId,
      maxPendingRequests: wholeNumber('maxPendingRequests', maxPendingRequests),
      sendLocally: serving.sendLocally,
    })
    const outbound = new Outbound(requester, interceptors.outbound)
    // A handler that is finishing may need to make calls, and its calls cannot be told from others.
    outbound.isClosed = () => responder.isClosing && !this.#isFinishing()
    this.#responder = responder
    this.sessions = sessions
    this.opener = wires.opener
    this.#registrar = registrar
    this.#serving = serving
    this.#outbound = outbound
    this.#directions = [requester.pending, this.#responder.pending]
    // The contract ties each protocol to its messages' types. Beneath it, they are all `unknown`.
    this.handle = serving.handle
    this.unhandle = serving.unhandle
    this.serve = serving.serve as RequestResponse['serve']
    this.request = outbound.request.bind(outbound) as RequestResponse['request']
    this.stream = outbound.stream.bind(outbound) as RequestResponse['stream']
    this.client = outbound.client.bind(outbound) as RequestResponse['client']
  }

  useDirectory(directory: Directory): void {
    this.#outbound.directory = directory
    this.#responder.roster = directory.roster
  }

  /** Calls `listener` for each event of that name, until the returned function is called. */
  on<Name extends keyof RequestEvents>(name: Name, listener: (event: RequestEvents[Name]) => void): () => void {
    checkEventName('requestResponse', name, REQUEST_EVENTS)
    return this.#events.on(name, listener)
  }

  async start(): Promise<void> {
    this.#draining = undefined
    this.#responder.isClosing = false
    this.sessions.start()
    if (this.#usesPipeline) await Promise.all(VERSIONS.map((version) => this.#offerPipeline(version)))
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

  /** Ends the sessions, waiting or not, whose last connection passes `test`. */
  endSessions(test: (connection: Connection) => boolean, error?: PeerlineError): void {
    this.sessions.end(test, error)
  }

  /** The ids of the peers that have a call pending, in either direction and on any wire. */
  busyPeers(): Set<string | undefined> {
    return new Set(this.#pending().map(({ peer }) => peer?.toString()))
  }

  #offerPipeline(version: Version): Promise<void> {
    const accept: StreamHandler = (stream, connection) => this.#serving.acceptPipeline(stream, connection, version)
    // A caller may have reset a stream of which we have not yet heard, and a second session may move here.
    const maxInboundStreams = version.hasSessions ? 4 : 2
    return this.#registrar.handle(version.id, accept, { ...UNLIMITED_STREAMS, maxInboundStreams, force: true })
  }

  #isFinishing(): boolean {
    while (this.#finishing.at(-1)?.isSettled) this.#finishing.pop()
    return this.#finishing.length > 0
  }

  #pending(): PendingCall[] {
    return this.#directions.flatMap(({ calls }) => calls.values())
  }

  /** Refuses new requests, gives running ones a bounded time, and fails the rest. */
  async #drain(): Promise<void> {
    const { closeTimeoutMs } = this
    this.#finishing = this.#pending().filter(
      (call) => call.info().direction === 'inbound' || this.#ownId.equals(call.peer),
    )
    this.#serving.beginClosing()
    this.sessions.beginClosing()
    // Replies that may be further apart than the whole wait are a subscription, which has no end to wait for.
    for (const call of this.#pending()) {
      const isSubscription = call.protocol.streaming && (call.idleTimeoutMs ?? 0) > closeTimeoutMs
      if (isSubscription) call.fail(new PeerlineError('host-closed', 'the host closed'))
    }
    await withTimeout('closing', closeTimeoutMs, undefined, async () => {
      while (this.#pending().length > 0) await Promise.all(this.#directions.map((pending) => pending.untilEmpty()))
      await this.#serving.closePipelines()
    }).catch(() => {})
    const error = new PeerlineError(
      'host-closed',
      `the host closed, after waiting ${closeTimeoutMs} ms (closeTimeoutMs)`,
    )
    for (const call of this.#pending()) call.fail(error)
    this.sessions.end(() => true)
    this.dialer.stop()
  }
}
