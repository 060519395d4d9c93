/** The contract of typed calls: what a host and `requestResponse()` both offer. */
import {
  BOOLEAN,
  either,
  having,
  listOf,
  NUMBER,
  type OptionKinds,
  optionsOf,
  STRING,
  TARGET,
} from '../../core/option-kinds.ts'
import type { Target } from '../../transports/dial/target.ts'
import type { RequestInfo } from './definition/events.ts'
import type {
  DuplexHandler,
  Handler,
  HandlerOptions,
  InboundInterceptor,
  Registration,
  StreamingHandler,
  UploadHandler,
} from './definition/handler.ts'
import { INTERCEPTORS, type OutboundInterceptor } from './definition/interceptors.ts'
import type { DuplexProtocol, Protocol, StreamingProtocol, UploadProtocol } from './definition/protocol.ts'
import { REQUEST_OPTIONS, type RequestOptions } from './definition/request-options.ts'
import type { Call, Client, Service, ServiceHandlers, Source, StreamCall } from './definition/service.ts'

/** Options of the request/response service, and of a host. */
export interface RequestResponseOptions {
  /** Whether to use and offer the pipeline between Peerline hosts. Default `true`. */
  pipeline?: boolean
  /** For the messages that are buffered here: half for those that come, and half for those that go. Default 256 MiB. */
  maxBufferedBytes?: number
  /** Requests from here that may be queued or in flight. Default 100,000. */
  maxPendingRequests?: number
  /** How long running requests get to finish on closing. Default 5 s. */
  closeTimeoutMs?: number
  /** How long calls with a Peerline peer wait for a new path when theirs breaks. Default 2 minutes; 0 fails them. */
  resumeMs?: number
  /** How long one dial may take, over all of a peer's addresses. Default 15 s. */
  dialTimeoutMs?: number
  /** They run around every call that is served here, and every call that is made from here. */
  interceptors?: { inbound?: readonly InboundInterceptor[]; outbound?: readonly OutboundInterceptor[] }
}

export const REQUEST_RESPONSE_OPTIONS: OptionKinds<RequestResponseOptions> = {
  pipeline: BOOLEAN,
  maxBufferedBytes: NUMBER,
  maxPendingRequests: NUMBER,
  closeTimeoutMs: NUMBER,
  resumeMs: NUMBER,
  dialTimeoutMs: NUMBER,
  interceptors: optionsOf(
    { inbound: INTERCEPTORS, outbound: INTERCEPTORS },
    'an object with the lists inbound and outbound',
  ),
}

/** Several peers that serve the same thing. Give one of these, or several. */
export interface PeerGroup {
  peers?: readonly Target[]
  /** Whoever is in `host.members` at the time of each call. */
  members?: boolean
  /** A protocol that the servers advertise in the DHT. */
  find?: { readonly id: string } | string
}

export const GROUP_OPTIONS: OptionKinds<PeerGroup> = {
  peers: listOf(TARGET, 'targets'),
  members: BOOLEAN,
  find: either(STRING, having('id', 'a protocol')),
}

/** The defaults of a client's calls. A call's own options replace them, and its metadata is laid over theirs. */
export interface ClientOptions extends RequestOptions {
  /** They run after the host's own, the first one outermost. */
  interceptors?: readonly OutboundInterceptor[]
}

export const CLIENT_OPTIONS: OptionKinds<ClientOptions> = { ...REQUEST_OPTIONS, interceptors: INTERCEPTORS }

/** A service that is being served. */
export interface ServiceRegistration<S extends Service> {
  /** The limits of each protocol, by its name. */
  readonly methods: { readonly [Name in keyof S]: Registration }
  /** Stops serving every protocol. Requests that are running finish. */
  close(): Promise<void>
}

/** Typed calls between peers. Every failure is a `PeerlineError`. */
export interface RequestResponse {
  /** Serves a protocol under all its ids. */
  handle<Request, Response, Failure, Sent = Request>(
    protocol: UploadProtocol<Request, Response, Failure, Sent>,
    handler: UploadHandler<Request, NoInfer<Response>>,
    options?: HandlerOptions,
  ): Promise<Registration>
  handle<Request, Response, Failure, Sent = Request>(
    protocol: DuplexProtocol<Request, Response, Failure, Sent>,
    handler: DuplexHandler<Request, NoInfer<Response>>,
    options?: HandlerOptions,
  ): Promise<Registration>
  handle<Request, Response, Failure, Sent = Request>(
    protocol: Protocol<Request, Response, Failure, Sent>,
    handler: Handler<Request, NoInfer<Response>>,
    options?: HandlerOptions,
  ): Promise<Registration>
  handle<Request, Response, Failure, Sent = Request>(
    protocol: StreamingProtocol<Request, Response, Failure, Sent>,
    handler: StreamingHandler<Request, NoInfer<Response>>,
    options?: HandlerOptions,
  ): Promise<Registration>
  /** Stops serving a protocol. Requests that are running finish. */
  unhandle(protocol: { readonly id: string }): Promise<void>
  /** Serves every protocol of a service, or else none. `options` hold for each protocol by itself. */
  serve<S extends Service>(
    service: S,
    handlers: NoInfer<ServiceHandlers<S>>,
    options?: HandlerOptions,
  ): Promise<ServiceRegistration<S>>
  /** Sends one request, or an upload's many, and gives the reply. It dials the peer if need be. */
  request<Request, Response, Failure, Sent = Request>(
    target: Target,
    protocol: UploadProtocol<Request, Response, Failure, Sent>,
    requests: Source<NoInfer<Sent>>,
    options?: RequestOptions,
  ): Call<Response>
  request<Request, Response, Failure, Sent = Request>(
    target: Target,
    protocol: Protocol<Request, Response, Failure, Sent>,
    request: NoInfer<Sent>,
    options?: RequestOptions,
  ): Call<Response>
  /** Sends one request, or a two-way call's many, when the loop starts. Leaving the loop cancels the rest. */
  stream<Request, Response, Failure, Sent = Request>(
    target: Target,
    protocol: DuplexProtocol<Request, Response, Failure, Sent>,
    requests: Source<NoInfer<Sent>>,
    options?: RequestOptions,
  ): StreamCall<Response>
  stream<Request, Response, Failure, Sent = Request>(
    target: Target,
    protocol: StreamingProtocol<Request, Response, Failure, Sent>,
    request: NoInfer<Sent>,
    options?: RequestOptions,
  ): StreamCall<Response>
  /** Gives a method for each protocol of a service. Nothing is dialed until one is called. */
  client<S extends Service>(service: S, target: Target | PeerGroup, options?: ClientOptions): Client<S>
  /** The requests that have not settled, in both directions, with one peer or with all. */
  pendingRequests(peer?: Target): RequestInfo[]
}
