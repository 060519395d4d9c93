import { durationOrInfinity, invalidArgument, oneOf, wholeNumber } from '../../../core/checks.ts'
import { PeerlineError } from '../../../core/errors.ts'
import { checkGuards } from '../../../core/known-names.ts'
import {
  BOOLEAN,
  either,
  FUNCTION,
  listOf,
  NUMBER,
  type OptionKinds,
  objectWith,
  STRING,
} from '../../../core/option-kinds.ts'
import type { Codec } from '../../codecs/codec.ts'
import type { Framing } from '../../codecs/framing.ts'
import { type ApplicationError, applicationError, isErrorOf } from './application-error.ts'
import {
  type AnyProtocol,
  DEFAULT_STALL_TIMEOUT_MS,
  type DuplexProtocol,
  MAX_IDS,
  type MessageTimeouts,
  type Protocol,
  type ProtocolBase,
  type ProtocolOptions,
  type StreamingProtocol,
  type StreamingProtocolOptions,
  type UploadProtocol,
} from './protocol.ts'

const MIB = 1024 * 1024
/** The yamux specification allows no more streams than this to await their acknowledgement. */
export const MAX_STREAMS = 256
/** Printable ASCII with no space: what every multistream-select carries, and what is safe in a log. */
const PROTOCOL_ID = /^\/[!-~]{1,255}$/

const CODER = objectWith({ encode: FUNCTION, decode: FUNCTION })
const OPTIONS: OptionKinds<ProtocolOptions<unknown, unknown>> = {
  id: STRING,
  fallbackIds: listOf(STRING, 'strings'),
  codec: objectWith({ request: CODER, response: CODER, error: CODER }, 'a codec such as json()'),
  framing: either(
    STRING,
    objectWith({ read: FUNCTION, write: FUNCTION, writeError: FUNCTION, preamble: FUNCTION, halfClose: BOOLEAN }),
  ),
  direction: STRING,
  maxRequestBytes: NUMBER,
  maxResponseBytes: NUMBER,
  timeoutMs: NUMBER,
  idempotent: BOOLEAN,
  maxStreams: NUMBER,
  resumeMs: NUMBER,
}
const STREAMING_OPTIONS: OptionKinds<StreamingProtocolOptions<unknown, unknown>> = {
  ...OPTIONS,
  idleTimeoutMs: NUMBER,
  stallTimeoutMs: NUMBER,
}
/** A protocol may be spread into the options of another, which brings these along. */
const DERIVED = {
  ids: listOf(STRING, 'strings'),
  error: FUNCTION,
  isError: FUNCTION,
  streaming: BOOLEAN,
  uploading: BOOLEAN,
}

/** Describes a request/response protocol, for `host.handle` and `host.request`. */
export function defineProtocol<Request, Response, Failure = never, SentRequest = Request>(
  options: ProtocolOptions<Request, Response, Failure, SentRequest>,
): Protocol<Request, Response, Failure, SentRequest> {
  checkGuards('a protocol', options ?? {}, { ...OPTIONS, ...DERIVED })
  return Object.freeze({ ...withDefaults(options, ['eof', 'varint']), streaming: false, uploading: false })
}

/** Describes a protocol whose handler is an async generator, for `host.handle` and `host.stream`. */
export function defineStreamingProtocol<Request, Response, Failure = never, SentRequest = Request>(
  options: StreamingProtocolOptions<Request, Response, Failure, SentRequest>,
): StreamingProtocol<Request, Response, Failure, SentRequest> {
  return Object.freeze({ ...withStreamingDefaults(options), streaming: true, uploading: false })
}

/** Describes a protocol whose handler reads many requests and replies once, for `host.handle` and `host.request`. */
export function defineUploadProtocol<Request, Response, Failure = never, SentRequest = Request>(
  options: StreamingProtocolOptions<Request, Response, Failure, SentRequest>,
): UploadProtocol<Request, Response, Failure, SentRequest> {
  return Object.freeze({ ...withStreamingDefaults(options), streaming: false, uploading: true })
}

/** Describes a protocol whose handler reads many requests and yields many replies, for `host.handle` and `host.stream`. */
export function defineDuplexProtocol<Request, Response, Failure = never, SentRequest = Request>(
  options: StreamingProtocolOptions<Request, Response, Failure, SentRequest>,
): DuplexProtocol<Request, Response, Failure, SentRequest> {
  return Object.freeze({ ...withStreamingDefaults(options), streaming: true, uploading: true })
}

/** Refuses what is no protocol, or may not be used in this direction. */
export function checkDirection(protocol: AnyProtocol, wanted: 'inbound' | 'outbound'): void {
  if (protocol?.ids === undefined) throw invalidArgument('the protocol', 'the result of defineProtocol', protocol)
  if (protocol.direction === 'both' || protocol.direction === wanted) return
  throw new PeerlineError('invalid-argument', `${protocol.id} is defined as ${protocol.direction} only`)
}

function withStreamingDefaults<Request, Response, Failure, SentRequest>(
  options: StreamingProtocolOptions<Request, Response, Failure, SentRequest>,
): ProtocolBase<Request, Response, Failure, SentRequest> & MessageTimeouts {
  checkGuards('a streaming protocol', options ?? {}, { ...STREAMING_OPTIONS, ...DERIVED })
  const base = withDefaults(options, ['varint'])
  const { idleTimeoutMs, stallTimeoutMs = DEFAULT_STALL_TIMEOUT_MS } = options
  return {
    ...base,
    idleTimeoutMs: idleTimeoutMs === undefined ? undefined : durationOrInfinity('idleTimeoutMs', idleTimeoutMs),
    stallTimeoutMs: durationOrInfinity('stallTimeoutMs', stallTimeoutMs),
  }
}

/** The first of `framings` is the default. */
function withDefaults<Request, Response, Failure, SentRequest>(
  options: ProtocolOptions<Request, Response, Failure, SentRequest>,
  framings: readonly ['eof', 'varint'] | readonly ['varint'],
): ProtocolBase<Request, Response, Failure, SentRequest> {
  const { id, codec, fallbackIds = [] } = options ?? {}
  const ids = [...new Set([id, ...fallbackIds])]
  wholeNumber('the number of ids', ids.length, 1, MAX_IDS)
  for (const each of ids) {
    if (!PROTOCOL_ID.test(each))
      throw invalidArgument('a protocol id', 'like /name/1.0.0, in ASCII with no space', each)
  }
  if (typeof codec?.request?.encode !== 'function' || typeof codec.response?.decode !== 'function') {
    throw invalidArgument('codec', 'a codec such as json()', codec)
  }
  const framing = options.framing ?? framings[0]
  return {
    id,
    ids: Object.freeze(ids),
    codec: codec as Codec<Request, Response, Failure, SentRequest>,
    framing: typeof framing === 'object' ? checkFraming(framing) : oneOf('framing', framing, framings),
    direction: oneOf('direction', options.direction ?? 'both', ['inbound', 'outbound', 'both']),
    maxRequestBytes: wholeNumber('maxRequestBytes', options.maxRequestBytes ?? MIB, 0),
    maxResponseBytes: wholeNumber('maxResponseBytes', options.maxResponseBytes ?? 10 * MIB, 0),
    timeoutMs: wholeNumber('timeoutMs', options.timeoutMs ?? 10_000),
    idempotent: options.idempotent === true,
    maxStreams: wholeNumber('maxStreams', options.maxStreams ?? 32, 1, MAX_STREAMS),
    ...(options.resumeMs !== undefined && { resumeMs: wholeNumber('resumeMs', options.resumeMs, 0) }),
    error: (data) => applicationError(id, data, true),
    isError: (thrown): thrown is ApplicationError<Failure> => isErrorOf(id, thrown),
  }
}

function checkFraming(framing: Framing): Framing {
  if (typeof framing.read === 'function' && typeof framing.write === 'function') return framing
  throw invalidArgument('a framing of your own', 'an object with the functions read and write', framing)
}
