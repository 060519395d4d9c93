import type { PeerId, Stream } from '@libp2p/interface'
import { Uint8ArrayList } from 'uint8arraylist'
import { invalidArgument } from '../../../../core/checks.ts'
import { encodeVarint } from '../../../../core/encoding/varint.ts'
import { messageOf, PeerlineError, tooLarge } from '../../../../core/errors.ts'
import { printable } from '../../../../core/printable.ts'
import { backgroundTimeout } from '../../../../core/signals.ts'
import type { FramedError, Framing, FramingContext, Parts } from '../../../codecs/framing.ts'
import { WRITE_CHUNK_BYTES, write } from '../../../connection/streams/flow-control.ts'
import { type SizeLimit, StreamReader } from '../../../connection/streams/stream-reader.ts'
import { readLengthPrefix } from '../../../connection/streams/varint.ts'
import { checkMetadata, type Metadata } from '../../definition/metadata.ts'
import type { AnyProtocol } from '../../definition/protocol.ts'
import type { Progress } from '../../model/wire.ts'
import { BoundedReader } from './bounded-reader.ts'

type Kind = FramingContext['kind']
type BuiltInFraming = 'eof' | 'varint'

/** EOF framing states no length, so the size of a protocol's last response is the guess for its next. */
const lastResponseBytes = new WeakMap<AnyProtocol, number>()

/** One call's stream, as messages in its protocol's framing. It serves the caller and the handler alike. */
export class FramedStream {
  readonly stream: Stream
  readonly reader: StreamReader
  readonly #protocol: AnyProtocol
  readonly #reserve: SizeLimit['reserve']
  /** What has been handed to the stream of the message that is being written. */
  #sentBytes = 0

  /** `reserve` is told the size of each incoming message before that is buffered. */
  constructor(stream: Stream, protocol: AnyProtocol, reserve?: SizeLimit['reserve']) {
    this.stream = stream
    this.reader = new StreamReader(stream)
    this.#protocol = protocol
    this.#reserve = reserve
  }

  /** Gives `undefined` if the peer's FIN comes in place of a message. */
  read(kind: Kind): Promise<Uint8Array | FramedError | undefined> {
    const { framing } = this.#protocol
    if (framing === 'eof') return kind === 'response' ? this.#readResponse() : this.reader.readToEnd(this.#limit(kind))
    return framing === 'varint' ? this.reader.readPrefixed(this.#limit(kind)) : this.#readWith(framing, kind)
  }

  /** With EOF framing, the message ends only when the stream is closed. */
  async write(kind: Kind, message: Uint8Array): Promise<void> {
    const { framing } = this.#protocol
    const parts =
      typeof framing === 'string'
        ? frame(framing, message)
        : await partsFrom(() => framing.write(message, this.#context(kind)))
    for (const rest = new Uint8ArrayList(...parts); rest.length > 0; ) {
      const chunk = rest.sublist(0, Math.min(rest.length, WRITE_CHUNK_BYTES))
      rest.consume(chunk.length)
      this.#sentBytes += chunk.length
      await write(this.stream, ...chunk)
    }
    this.#sentBytes = 0
  }

  progress(): Progress {
    const sentBytes = Math.max(0, this.#sentBytes - this.stream.writeBufferLength)
    return { sentBytes, receivedBytes: this.reader.unreadBytes }
  }

  /** Gives `false` if the framing has no way to send this error. */
  async writeError(error: FramedError): Promise<boolean> {
    const { framing } = this.#protocol
    if (typeof framing === 'string') return false
    const parts = await partsFrom(async () => (await framing.writeError?.(error, this.#context('response'))) ?? [])
    await write(this.stream, ...parts)
    return parts.length > 0
  }

  async runPreamble(role: 'caller' | 'handler', peer: PeerId, metadata: Metadata): Promise<Metadata> {
    const reader = new BoundedReader(this.reader, { ...this.#limit('request'), what: 'the preamble' })
    const send = async (parts: Parts): Promise<void> => write(this.stream, ...(await partsFrom(() => parts)))
    try {
      const preamble = { role, protocol: this.stream.protocol, peer, metadata, reader, write: send }
      return checkMetadata((await (this.#protocol.framing as Framing).preamble?.(preamble)) ?? {})
    } catch (error) {
      throw unreadable('the preamble failed', error)
    }
  }

  /** Waits for both ends to close a stream whose exchange is over, and resets it if they do not in time. */
  linger(timeoutMs: number): Promise<void> | undefined {
    const { stream } = this
    if (stream.status !== 'open') return undefined
    this.reader.discard()
    const giveUp = (): void => stream.abort(new PeerlineError('timeout', 'the peer did not close the stream'))
    const timer = backgroundTimeout(giveUp, timeoutMs)
    return new Promise<void>((resolve) => stream.addEventListener('close', () => resolve(clearTimeout(timer))))
  }

  async #readResponse(): Promise<Uint8Array> {
    const response = await this.reader.readToEnd(this.#limit('response'), lastResponseBytes.get(this.#protocol))
    lastResponseBytes.set(this.#protocol, response.length)
    return response
  }

  async #readWith(framing: Framing, kind: Kind): Promise<Uint8Array | FramedError | undefined> {
    const limit = this.#limit(kind)
    const isOneOfMany = kind === 'request' ? this.#protocol.uploading : this.#protocol.streaming
    if (isOneOfMany && (await this.reader.isAtEnd())) return undefined
    const reader = new BoundedReader(this.reader, limit)
    try {
      const result = await framing.read(reader, this.#context(kind))
      if (isOneOfMany && reader.takenBytes === 0) throw new Error('it read nothing')
      const isError = kind === 'response' && typeof (result as FramedError | undefined)?.code === 'string'
      const body = isError ? (result as FramedError).body : result
      if (!(body instanceof Uint8Array) && (body !== undefined || !isError)) {
        throw invalidArgument('its result', 'a Uint8Array, or for a response an error with a code', result)
      }
      if (body && body.length > limit.maxBytes) throw tooLarge(limit.what, body.length, limit.option, limit.maxBytes)
      return result
    } catch (error) {
      if (reader.takenBytes === 0 && this.reader.sawFin && (await this.reader.isAtEnd())) return undefined
      throw unreadable(`the framing cannot read ${limit.what}`, error)
    }
  }

  #context(kind: Kind): FramingContext {
    return { protocol: this.stream.protocol, kind, maxBytes: this.#limit(kind).maxBytes }
  }

  #limit(kind: Kind): SizeLimit {
    const { maxRequestBytes, maxResponseBytes } = this.#protocol
    if (kind === 'response') return { what: 'the response', option: 'maxResponseBytes', maxBytes: maxResponseBytes }
    return { what: 'the request', option: 'maxRequestBytes', maxBytes: maxRequestBytes, reserve: this.#reserve }
  }
}

export function frame(framing: BuiltInFraming, message: Uint8Array): Uint8Array[] {
  return framing === 'eof' ? [message] : [encodeVarint(message.length), message]
}

/** The message in `bytes` once it is whole. It gives `false` for anything that only a full reader can explain. */
export function unframe(
  framing: BuiltInFraming,
  bytes: Uint8Array,
  sawFin: boolean,
  maxBytes: number,
): Uint8Array | undefined | false {
  if (framing === 'eof') return bytes.length > maxBytes ? false : sawFin ? bytes : undefined
  // A prefix that is longer than this is over any limit, or malformed.
  const prefix = readLengthPrefix(bytes.subarray(0, 5))
  if (prefix === undefined) return sawFin || bytes.length >= 5 ? false : undefined
  const end = prefix.end + prefix.length
  if (prefix.length > maxBytes) return false
  return bytes.length >= end ? bytes.subarray(prefix.end, end) : sawFin ? false : undefined
}

async function partsFrom(make: () => Parts | Promise<Parts>): Promise<readonly Uint8Array[]> {
  try {
    const parts = [await make()].flat()
    if (parts.every((part) => part instanceof Uint8Array)) return parts
    throw invalidArgument('its result', 'a Uint8Array or a list of them', parts)
  } catch (cause) {
    throw new PeerlineError('invalid-argument', `the framing cannot write: ${printable(messageOf(cause))}`, { cause })
  }
}

/** The reader's own errors say what happened to the stream, and pass. What the user's code throws is about the bytes. */
function unreadable(problem: string, cause: unknown): PeerlineError {
  if (cause instanceof PeerlineError && cause.code !== 'invalid-argument') return cause
  return new PeerlineError('undecodable', `${problem}: ${printable(messageOf(cause))}`, { cause })
}
