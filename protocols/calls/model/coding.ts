/** Runs coders, which may be the user's own, and so may throw, wait or return anything. */
import { invalidArgument } from '../../../core/checks.ts'
import { messageOf, PeerlineError, tooLarge } from '../../../core/errors.ts'
import { printable } from '../../../core/printable.ts'
import type { AsyncCoder, CoderContext } from '../../codecs/codec.ts'
import { applicationError } from '../definition/application-error.ts'
import type { AnyProtocol } from '../definition/protocol.ts'

export type MaybePromise<Value> = Value | Promise<Value>

export function isThenable<Value>(value: Value | PromiseLike<Value>): value is PromiseLike<Value> {
  return typeof (value as PromiseLike<Value> | undefined)?.then === 'function'
}

/** Gives a promise only if the coder does. It fails with `invalid-argument`. */
export function encode(
  coder: AsyncCoder<unknown>,
  value: unknown,
  context: CoderContext,
  what: string,
): MaybePromise<Uint8Array> {
  try {
    const bytes = coder.encode(value, context)
    if (!isThenable(bytes)) return checkBytes(bytes)
    return Promise.resolve(bytes)
      .then(checkBytes)
      .catch((cause) => Promise.reject(unencodable(what, cause)))
  } catch (cause) {
    throw unencodable(what, cause)
  }
}

/** Gives a promise only if the coder does. It fails with `undecodable`. */
export function decode(coder: AsyncCoder<unknown>, bytes: Uint8Array, protocol: string, what: string): unknown {
  try {
    const value = coder.decode(bytes, { protocol })
    if (!isThenable(value)) return value
    return Promise.resolve(value).catch((cause) => Promise.reject(undecodable(what, cause)))
  } catch (cause) {
    throw undecodable(what, cause)
  }
}

/** Encodes one request message, and holds it to the protocol's limit. */
export function encodeRequest(
  { codec, maxRequestBytes }: AnyProtocol,
  request: unknown,
  context: CoderContext,
): MaybePromise<Uint8Array> {
  const bytes = encode(codec.request, request, context, 'the request')
  return isThenable(bytes)
    ? bytes.then((ready) => checkSize(ready, maxRequestBytes))
    : checkSize(bytes, maxRequestBytes)
}

/** Gives the protocol's own error that a peer sent, or else the reason why it cannot be read. */
export async function decodeFailure(protocol: AnyProtocol, bytes: Uint8Array, id: string): Promise<PeerlineError> {
  const coder = protocol.codec.error
  if (coder === undefined) return undecodable("the peer's error", new Error('the codec has no error coder'))
  try {
    return applicationError(protocol.id, await decode(coder, bytes, id, "the peer's error"), false)
  } catch (error) {
    return error as PeerlineError
  }
}

export function undecodable(what: string, cause: unknown): PeerlineError {
  return new PeerlineError('undecodable', `cannot decode ${what}: ${printable(messageOf(cause))}`, { cause })
}

function unencodable(what: string, cause: unknown): PeerlineError {
  return new PeerlineError('invalid-argument', `cannot encode ${what}: ${printable(messageOf(cause))}`, { cause })
}

function checkBytes(bytes: unknown): Uint8Array {
  if (bytes instanceof Uint8Array) return bytes
  throw invalidArgument("the codec's result", 'a Uint8Array', bytes)
}

function checkSize(bytes: Uint8Array, maxRequestBytes: number): Uint8Array {
  if (bytes.length > maxRequestBytes) throw tooLarge('the request', bytes.length, 'maxRequestBytes', maxRequestBytes)
  return bytes
}
