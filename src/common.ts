/** What `peerline` exports in Node and in browsers alike. */
import '../core/polyfill.ts'

export { type ErrorCode, PeerlineError } from '../core/errors.ts'
export type { ClientOptions, PeerGroup, ServiceRegistration } from '../protocols/calls/api.ts'
export type { ApplicationError } from '../protocols/calls/definition/application-error.ts'
export {
  defineDuplexProtocol,
  defineProtocol,
  defineStreamingProtocol,
  defineUploadProtocol,
} from '../protocols/calls/definition/define.ts'
export type { RequestInfo, SessionInfo } from '../protocols/calls/definition/events.ts'
export type {
  DuplexHandler,
  Handler,
  HandlerOptions,
  InboundInterceptor,
  Registration,
  RequestContext,
  StreamingHandler,
  UploadHandler,
} from '../protocols/calls/definition/handler.ts'
export type { OutboundInterceptor } from '../protocols/calls/definition/interceptors.ts'
export type { Limits } from '../protocols/calls/definition/limits.ts'
export type {
  DuplexProtocol,
  Protocol,
  ProtocolOptions,
  StreamingProtocol,
  StreamingProtocolOptions,
  UploadProtocol,
} from '../protocols/calls/definition/protocol.ts'
export type { RequestOptions } from '../protocols/calls/definition/request-options.ts'
export {
  type Call,
  type Client,
  defineService,
  type Service,
  type ServiceHandlers,
  type StreamCall,
} from '../protocols/calls/definition/service.ts'
export { bytes } from '../protocols/codecs/bytes.ts'
export { cbor } from '../protocols/codecs/cbor.ts'
export type { AsyncCodec, AsyncCoder, Codec, Coder, CoderContext } from '../protocols/codecs/codec.ts'
export type { FramedError, Framing, FramingContext, FramingReader, Preamble } from '../protocols/codecs/framing.ts'
export { json } from '../protocols/codecs/json.ts'
export { protobuf } from '../protocols/codecs/protobuf.ts'
export { type SerdeType, serde } from '../protocols/codecs/serde.ts'
export { text } from '../protocols/codecs/text.ts'
export type { Target } from '../transports/dial/target.ts'
export type { Invitation, Member, Members } from './host/features/members/contract.ts'
export type { HostEvents, WaitOptions } from './host/host.ts'
