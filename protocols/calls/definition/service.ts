/** A service is a named set of protocols. Its handlers and its client are typed from that one definition. */
import { invalidArgument } from '../../../core/checks.ts'
import { PeerlineError } from '../../../core/errors.ts'
import { printable } from '../../../core/printable.ts'
import type { DuplexHandler, Handler, StreamingHandler, UploadHandler } from './handler.ts'
import type { AnyProtocol, ProtocolBase } from './protocol.ts'
import type { RequestOptions } from './request-options.ts'

/** Many requests. */
export type Source<Request> = Iterable<Request> | AsyncIterable<Request>

/** Protocols by name. */
export type Service = Readonly<Record<string, AnyProtocol>>

/** The promise of a call's one reply. Its `id` is the one in events and in `pendingRequests`. */
export type Call<Response> = Promise<Response> & { readonly id: number }

/** The replies of a call. It is sent when the loop starts, and leaving the loop cancels the rest. */
export type StreamCall<Response> = AsyncGenerator<Response, void, undefined> & { readonly id: number }

type HandlerOf<P> =
  P extends ProtocolBase<infer Request, infer Response, infer _Failure, infer _Sent>
    ? P extends { uploading: true }
      ? P extends { streaming: true }
        ? DuplexHandler<Request, Response>
        : UploadHandler<Request, Response>
      : P extends { streaming: true }
        ? StreamingHandler<Request, Response>
        : Handler<Request, Response>
    : never

type MethodOf<P> =
  P extends ProtocolBase<infer _Request, infer Response, infer _Failure, infer Sent>
    ? (
        ...args: P extends { uploading: true }
          ? [requests: Source<Sent>, options?: RequestOptions]
          : undefined extends Sent
            ? [request?: Sent, options?: RequestOptions]
            : [request: Sent, options?: RequestOptions]
      ) => P extends { streaming: true } ? StreamCall<Response> : Call<Response>
    : never

/** A handler for every protocol of a service. */
export type ServiceHandlers<S extends Service> = { [Name in keyof S]: HandlerOf<S[Name]> }

/** A method for every protocol of a service. */
export type Client<S extends Service> = { readonly [Name in keyof S]: MethodOf<S[Name]> }

/** Names a set of protocols, for `host.serve` and `host.client`. Each keeps its id, so other peers call it as before. */
export function defineService<S extends Service>(protocols: S): Readonly<S> {
  if (typeof protocols !== 'object' || protocols === null || Array.isArray(protocols)) {
    throw invalidArgument('a service', 'an object of protocols', protocols)
  }
  const names = new Map<string, string>()
  for (const [name, protocol] of Object.entries(protocols)) {
    const label = `the service's "${printable(name, 64)}"`
    if (protocol?.ids === undefined) throw invalidArgument(label, 'the result of defineProtocol', protocol)
    if (name === 'then')
      throw new PeerlineError('invalid-argument', `${label} would make its client look like a promise`)
    for (const id of protocol.ids) {
      if (names.has(id))
        throw new PeerlineError('invalid-argument', `${label} and "${names.get(id)}" both have the id ${id}`)
      names.set(id, name)
    }
  }
  return Object.freeze({ ...protocols })
}
