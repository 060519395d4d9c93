/**
 * A tunnel carries byte streams under a protocol id, in two forms. The raw one has that id, and any peer can use it. The
 * resumable one is a two-way call under an id that is derived from it. docs/daemon.md specifies that.
 */

import type { Connection, Libp2p, PeerId, Stream } from '@libp2p/interface'
import { sha256 } from '@noble/hashes/sha2.js'
import { bytesToHex } from '@noble/hashes/utils.js'
import { type ErrorCode, PeerlineError, toPeerlineError } from '../../../core/errors.ts'
import { onAbort, untilAborted, withTimeout } from '../../../core/signals.ts'
import type { Target } from '../../../transports/dial/target.ts'
import type { RequestResponse } from '../../calls/api.ts'
import { defineDuplexProtocol, MAX_STREAMS } from '../../calls/definition/define.ts'
import type { InboundInterceptor } from '../../calls/definition/handler.ts'
import { MAX_IN_FLIGHT } from '../../calls/definition/limits.ts'
import type { DuplexProtocol } from '../../calls/definition/protocol.ts'
import type { CallService } from '../../calls/service.ts'
import { bytes } from '../../codecs/bytes.ts'
import { refuseStream } from '../../connection/muxer/endings.ts'
import { readConfirmation, UNLIMITED_STREAMS } from '../../connection/negotiation/opener.ts'
import { StreamReader } from '../../connection/streams/stream-reader.ts'
import type { ByteStream } from './byte-stream.ts'
import { CALL_PREFIX, CallStream, MAX_MESSAGE_BYTES } from './call-stream.ts'
import { rawStream } from './raw-stream.ts'

const MAX_ID_LENGTH = 256
const OPEN_TIMEOUT_MS = 30_000
const DEFAULT_RESUME_MS = 3_600_000

/** The serving end tells only the code of its error, since the message may describe its machine. */
const REASONS: Partial<Record<ErrorCode, string>> = {
  refused: 'the peer does not allow this host to use the tunnel',
  throttled: "the peer's tunnel has no connection to spare",
  'dial-failed': 'the peer cannot reach the service behind its tunnel',
}

export interface TunnelHost extends Pick<RequestResponse, 'handle' | 'unhandle' | 'stream'> {
  readonly libp2p: Libp2p
  connect(target: Target, options: { signal: AbortSignal }): Promise<Connection>
}

/** Opens and serves the byte streams of one protocol id. */
export class Tunnel {
  readonly #host: TunnelHost
  readonly #calls: CallService
  readonly #id: string
  readonly #protocol: DuplexProtocol<Uint8Array, Uint8Array, Uint8Array>
  readonly #resumes: boolean

  /** `resumeMs` bounds the wait for a new path. If it is 0, or the host's is, only the raw form is used. */
  constructor(host: TunnelHost, id: string, resumeMs = DEFAULT_RESUME_MS) {
    const fits = CALL_PREFIX.length + id.length <= MAX_ID_LENGTH
    this.#host = host
    this.#calls = host.libp2p.services.requestResponse as CallService
    this.#id = id
    this.#resumes = resumeMs > 0 && this.#calls.sessions.resumeMs > 0
    this.#protocol = defineDuplexProtocol({
      id: fits ? CALL_PREFIX + id : `${CALL_PREFIX}#${bytesToHex(sha256(new TextEncoder().encode(id)))}`,
      codec: bytes(),
      maxRequestBytes: MAX_MESSAGE_BYTES,
      maxResponseBytes: MAX_MESSAGE_BYTES,
      maxStreams: MAX_STREAMS,
      timeoutMs: OPEN_TIMEOUT_MS,
      idleTimeoutMs: Infinity,
      stallTimeoutMs: Infinity,
      resumeMs,
    })
  }

  /** Gives `accept` each stream of an allowed peer, in either form. It must not throw, and sets its own limit. */
  async serve(allow: (peer: PeerId) => boolean, accept: (stream: ByteStream) => void): Promise<void> {
    const { libp2p } = this.#host
    if (libp2p.getProtocols().includes(this.#id)) {
      throw new PeerlineError('invalid-argument', `${this.#id} already has a handler`)
    }
    const serveRaw = (stream: Stream, connection: Connection): void => {
      if (allow(connection.remotePeer)) accept(rawStream(stream, connection))
      else refuseStream(stream, new PeerlineError('refused', `${connection.remotePeer} is not allowed`))
    }
    // The raw form comes last and goes first, or a peer could take it for the only one.
    if (this.#resumes) await this.#serveCalls(allow, accept)
    await libp2p.handle(this.#id, serveRaw, { ...UNLIMITED_STREAMS, maxInboundStreams: Infinity })
  }

  /** The streams that are open go on. */
  async stopServing(): Promise<void> {
    await this.#host.libp2p.unhandle(this.#id)
    await this.#host.unhandle(this.#protocol)
  }

  /** Opens a stream, which is resumable if the peer has that form. `signal` bounds only the opening. */
  open(target: Target, signal?: AbortSignal): Promise<ByteStream> {
    return withTimeout('opening the tunnel', OPEN_TIMEOUT_MS, signal, async (bound) => {
      const connection = await this.#host.connect(target, { signal: bound })
      const known = this.#calls.opener.known(connection, [this.#protocol.id, this.#id])
      if (!this.#resumes || known === this.#id) return this.#openRaw(connection, bound)
      return this.#openCall(target, connection.remotePeer, bound).catch((error: PeerlineError) => {
        // Some implementations reset a stream rather than say `na`.
        if (error.code !== 'unsupported-protocol' && error.code !== 'no-response') throw error
        return this.#openRaw(connection, bound)
      })
    })
  }

  async #openRaw(connection: Connection, signal: AbortSignal): Promise<ByteStream> {
    const { opener } = this.#calls
    const { stream, isLazy } = await opener.open(connection, [this.#id], { signal })
    const reader = new StreamReader(stream)
    try {
      // A peer that refuses the id would read the bytes behind it as further offers.
      if (!isLazy || (await untilAborted(readConfirmation(reader, this.#id), signal))) {
        return rawStream(stream, connection, reader)
      }
      opener.forget(connection, this.#id)
      throw new PeerlineError('unsupported-protocol', `${connection.remotePeer} does not speak ${this.#id}`)
    } catch (error) {
      stream.abort(error as Error)
      throw error
    }
  }

  async #openCall(target: Target, peer: PeerId, signal: AbortSignal): Promise<ByteStream> {
    const controller = new AbortController()
    const stream = new CallStream({
      peer,
      isCaller: true,
      receive: () => unread.pop() ?? nextReply(),
      cancel: (error) => controller.abort(error),
    })
    const replies = this.#host.stream(target, this.#protocol, stream.outbox, { signal: controller.signal })
    const nextReply = (): Promise<IteratorResult<Uint8Array>> =>
      replies.next().catch((error) => Promise.reject(this.#explain(error)))
    // Asking for a reply sends the call, and the peer asks for a request once it has accepted it.
    const first = nextReply()
    const unread = [first]
    const stopListening = onAbort(signal, () => controller.abort(signal.reason))
    await Promise.race([first, stream.outbox.asked.promise]).finally(stopListening)
    if (stream.outbox.isClosed) await first
    return stream
  }

  async #serveCalls(allow: (peer: PeerId) => boolean, accept: (stream: ByteStream) => void): Promise<void> {
    const streams = new WeakMap<object, CallStream>()
    // Unlike the handler, an interceptor can end a call whose caller does not read.
    const run: InboundInterceptor = (call, next) =>
      new Promise((resolve, reject) => {
        const requests = (call.request as AsyncIterable<Uint8Array>)[Symbol.asyncIterator]()
        const stream = new CallStream({
          peer: call.peer,
          isCaller: false,
          receive: () => requests.next(),
          cancel: ({ code }) => reject(this.#protocol.error(new TextEncoder().encode(code))),
        })
        streams.set(call, stream)
        next().then(resolve, reject)
        accept(stream)
      })
    const options = { allow, maxInFlight: MAX_IN_FLIGHT, interceptors: [run] }
    await this.#host.handle(this.#protocol, (_, call) => (streams.get(call) as CallStream).outbox, options)
  }

  #explain(error: unknown): PeerlineError {
    if (!this.#protocol.isError(error)) return toPeerlineError(error, 'connection-closed', 'the tunnel broke')
    const code = new TextDecoder().decode(error.data) as ErrorCode
    if (Object.hasOwn(REASONS, code)) return new PeerlineError(code, REASONS[code] as string)
    return new PeerlineError('connection-closed', 'the peer cut the tunnel')
  }
}
