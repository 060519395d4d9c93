import {
  create,
  type DescMessage,
  fromBinary,
  type MessageInitShape,
  type MessageShape,
  toBinary,
} from '@bufbuild/protobuf'
import { immediate } from '../../core/checks.ts'
import { PeerlineError } from '../../core/errors.ts'
import type { Codec, Coder } from './codec.ts'
import { expected, guarded, isRecord } from './refusal.ts'

/** A message type as protons, protobuf.js and ts-proto generate it. */
interface GeneratedType {
  encode(message: never): Uint8Array | { finish(): Uint8Array }
  decode(bytes: Uint8Array): unknown
}

type MessageType = DescMessage | GeneratedType

type MessageOf<Type> = Type extends DescMessage
  ? MessageShape<Type>
  : Type extends GeneratedType
    ? ReturnType<Type['decode']>
    : never

/** A caller may leave out any field of a `@bufbuild/protobuf` message, which then has its default. */
type InitOf<Type> = Type extends DescMessage ? MessageInitShape<Type> : MessageOf<Type>

/**
 * Messages are Protocol Buffers. Each type is a `@bufbuild/protobuf` message schema, or any generated type with
 * `encode` and `decode`. Without `failure`, the protocol has no errors of its own.
 */
export function protobuf<
  Request extends MessageType,
  Response extends MessageType,
  Failure extends MessageType = never,
>(
  request: Request,
  response: Response,
  failure?: Failure,
): Codec<MessageOf<Request>, MessageOf<Response>, MessageOf<Failure>, InitOf<Request>> {
  return {
    request: coderFor(request, 'request'),
    response: coderFor(response, 'response'),
    ...(failure !== undefined && { error: coderFor(failure, 'failure') }),
  }
}

function coderFor<Type extends MessageType>(type: Type, role: string): Coder<MessageOf<Type>, unknown> {
  const { encode, decode } = isSchema(type) ? schemaCoder(type) : generatedCoder(type, role)
  return guarded('protobuf', {
    encode(message) {
      if (isRecord(message)) return encode(message)
      throw expected('a message object', message)
    },
    decode: decode as (bytes: Uint8Array) => MessageOf<Type>,
  })
}

function isSchema(type: MessageType): type is DescMessage {
  return (type as DescMessage | undefined)?.kind === 'message'
}

function schemaCoder(schema: DescMessage): Coder<unknown> {
  return {
    encode: (message) => toBinary(schema, create(schema, message as Record<string, unknown>)),
    decode: (bytes) => fromBinary(schema, bytes),
  }
}

function generatedCoder(type: GeneratedType, role: string): Coder<unknown> {
  if (typeof type?.encode !== 'function' || typeof type.decode !== 'function') {
    throw new PeerlineError(
      'invalid-argument',
      `protobuf() needs a @bufbuild/protobuf message schema, or a type with encode and decode, for its ${role}`,
    )
  }
  return {
    encode(message) {
      const written = immediate('encode', type.encode(message as never))
      return written instanceof Uint8Array ? written : written.finish()
    },
    decode: (bytes) => type.decode(bytes),
  }
}
