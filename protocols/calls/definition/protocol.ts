/** The four shapes of call, as types. `define.ts` makes them. */
import type { AsyncCodec, Codec } from '../../codecs/codec.ts'
import type { Framing } from '../../codecs/framing.ts'
import type { ApplicationError } from './application-error.ts'

export const MAX_IDS = 16
export const DEFAULT_STALL_TIMEOUT_MS = 60_000

/** What `defineProtocol` takes. Both ends should use the same definition. */
export interface ProtocolOptions<Request, Response, Failure = never, SentRequest = Request> {
  /** Such as `/greet/1.0.0`. */
  id: string
  /** Older ids. A caller offers them in order after `id`, and a handler serves them all. */
  fallbackIds?: readonly string[]
  codec: AsyncCodec<Request, Response, Failure, SentRequest>
  /** How a plain stream marks a message's end: by closing (the default, as Rust's codecs do), by a length, or your way. */
  framing?: 'eof' | 'varint' | Framing
  /** Whether this program may serve the protocol, call it, or both (the default). */
  direction?: 'inbound' | 'outbound' | 'both'
  /** The limit on each request message. Default 1 MiB. */
  maxRequestBytes?: number
  /** The limit on each response message. Default 10 MiB. */
  maxResponseBytes?: number
  /** One deadline for queue, dial, negotiation and exchange. With many messages, for each one. Default 10 s. */
  timeoutMs?: number
  /** Declares that running a request twice does no harm, so that `retries` may repeat one that may have run. */
  idempotent?: boolean
  /** Plain streams open at once on a connection; further calls queue. Default 32, all that stock js-libp2p accepts. */
  maxStreams?: number
  /** How long a call waits for a new path to its peer. Default: the host's `resumeMs`. */
  resumeMs?: number
}

/** What a protocol takes that has many messages in either direction, or in both. */
export interface StreamingProtocolOptions<Request, Response, Failure = never, SentRequest = Request>
  extends Omit<ProtocolOptions<Request, Response, Failure, SentRequest>, 'framing'> {
  /** Default `'varint'`. */
  framing?: 'varint' | Framing
  /** How long a call that has been sent may go without a message. It may be `Infinity`. Default: `timeoutMs`. */
  idleTimeoutMs?: number
  /** How long a sender waits for a peer that has stopped reading. It may be `Infinity`. Default 60 s. */
  stallTimeoutMs?: number
}

/** What every protocol has: its options with the defaults filled in, and its typed errors. */
export interface ProtocolBase<Request, Response, Failure, SentRequest = Request>
  extends Readonly<
    Required<Omit<ProtocolOptions<Request, Response, Failure, SentRequest>, 'fallbackIds' | 'resumeMs'>>
  > {
  readonly resumeMs?: number
  /** The codec as it was given. Await its `encode` if you wrote that to be asynchronous. */
  readonly codec: Codec<Request, Response, Failure, SentRequest>
  /** `id`, then the fallbacks. */
  readonly ids: readonly string[]
  /** The error for a handler, or an upload's source, to throw. The peer receives `data` where the wire can carry it. */
  error(data: Failure): ApplicationError<Failure>
  /** Whether a caught value is this protocol's own error. */
  isError(thrown: unknown): thrown is ApplicationError<Failure>
}

/** The waits of a protocol with many messages. */
export interface MessageTimeouts {
  readonly idleTimeoutMs?: number
  readonly stallTimeoutMs: number
}

/** A request with one reply. */
export interface Protocol<Request, Response, Failure = never, SentRequest = Request>
  extends ProtocolBase<Request, Response, Failure, SentRequest> {
  readonly streaming: false
  readonly uploading?: false
}

/** A request with any number of replies. */
export interface StreamingProtocol<Request, Response, Failure = never, SentRequest = Request>
  extends ProtocolBase<Request, Response, Failure, SentRequest>,
    MessageTimeouts {
  readonly streaming: true
  readonly uploading?: false
}

/** Any number of requests with one reply. */
export interface UploadProtocol<Request, Response, Failure = never, SentRequest = Request>
  extends ProtocolBase<Request, Response, Failure, SentRequest>,
    MessageTimeouts {
  readonly streaming: false
  readonly uploading: true
}

/** Any number of messages each way, at the same time. */
export interface DuplexProtocol<Request, Response, Failure = never, SentRequest = Request>
  extends ProtocolBase<Request, Response, Failure, SentRequest>,
    MessageTimeouts {
  readonly streaming: true
  readonly uploading: true
}

/** A protocol of any shape. */
export interface AnyProtocol extends ProtocolBase<unknown, unknown, unknown>, Partial<MessageTimeouts> {
  readonly streaming: boolean
  readonly uploading?: boolean
}

export function hasManyMessages(protocol: AnyProtocol): protocol is AnyProtocol & MessageTimeouts {
  return protocol.streaming || protocol.uploading === true
}

/** A preamble happens on a stream of the call's own, so the pipeline cannot carry such a protocol. */
export function hasPreamble({ framing }: AnyProtocol): boolean {
  return typeof framing === 'object' && framing.preamble !== undefined
}

type Shape = Pick<AnyProtocol, 'streaming' | 'uploading'>

export function describeWrongShape(id: string, served: Shape, called: Shape): string {
  return `${id} is served as ${describeShape(served)}, and was called as ${describeShape(called)}`
}

function describeShape({ streaming, uploading }: Shape): string {
  if (uploading)
    return streaming ? 'a two-way call (many requests, many replies)' : 'an upload (many requests, one reply)'
  return streaming ? 'a stream (one request, many replies)' : 'a single call (one request, one reply)'
}
