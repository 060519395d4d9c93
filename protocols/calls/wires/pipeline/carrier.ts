import type { Connection, Stream } from '@libp2p/interface'
import type { Uint8ArrayList } from 'uint8arraylist'
import { PeerlineError } from '../../../../core/errors.ts'
import { type OpenedStream, readConfirmation } from '../../../connection/negotiation/opener.ts'
import { endingOf } from '../../../connection/streams/error-codes.ts'
import type { MuxerExtras } from '../../../connection/streams/flow-control.ts'
import { blameRelay } from '../../../connection/streams/stream-failure.ts'
import { StreamReader } from '../../../connection/streams/stream-reader.ts'

export type Bytes = Uint8Array | Uint8ArrayList

/** One end of a pipeline, as its carrier sees it. */
export interface CarrierListener {
  /** The chunk is lent. If this throws, the carrier ends with that error. */
  onData(chunk: Uint8Array): void
  /** More may be written. */
  onRoom(): void
  /** See {@link Carrier.isCatchingUp}. */
  onCaughtUp?(): void
  /** There is no error where the peer turned out not to speak the protocol, and so has read nothing. */
  onEnd(error: PeerlineError | undefined): void
}

/** What moves a pipeline's bytes: one stream, or a session that goes from stream to stream. */
export interface Carrier {
  /** The one in use, or else the last. */
  readonly connection: Connection
  /** Nothing should be written until `onRoom`. */
  readonly isFull: boolean
  /** The most that one call may send each way, on a relay that counts bytes. */
  readonly relayLimitBytes?: number
  listen(listener: CarrierListener): void
  /** How much bulk data the link takes now. After a 0 comes `onRoom`. Small messages may go without room. */
  roomBytes(): number
  /** The bytes must stay unchanged. With `isEarly`, they do not wait for what else this task writes. */
  write(bytes: Bytes, isEarly?: boolean): void
  /** Whether it is delivering what the peer sent while there was no path, which may cancel what has just come. */
  readonly isCatchingUp?: boolean
  /** Ends it after what has been written. */
  close(): Promise<void>
  abort(error: PeerlineError): void
}

/** Carries bytes on one libp2p stream, and ends with it. */
export class StreamCarrier implements Carrier {
  readonly connection: Connection
  readonly stream: Stream & MuxerExtras
  readonly #isLazy: boolean
  #room: (() => number) | undefined

  constructor({ stream, isLazy }: OpenedStream, connection: Connection) {
    this.stream = stream
    this.#isLazy = isLazy
    this.connection = connection
  }

  get isFull(): boolean {
    return this.stream.writableNeedsDrain || this.stream.writeStatus !== 'writable'
  }

  listen(listener: CarrierListener): void {
    const onRoom = (): void => listener.onRoom()
    this.#room = this.stream.paceItself?.(onRoom)
    this.stream.addEventListener('drain', onRoom)
    void this.#read(listener).then((error) => listener.onEnd(error))
  }

  roomBytes(): number {
    return this.isFull ? 0 : (this.#room?.() ?? Infinity)
  }

  write(bytes: Bytes, isEarly = false): void {
    if (this.stream.writeStatus !== 'writable') return
    try {
      this.stream.send(bytes)
      if (isEarly) this.stream.flush?.()
    } catch (error) {
      this.stream.abort(error as Error)
    }
  }

  close(): Promise<void> {
    return this.stream.close().catch((error) => this.stream.abort(error))
  }

  abort(error: PeerlineError): void {
    this.stream.abort(error)
  }

  async #read(listener: CarrierListener): Promise<PeerlineError | undefined> {
    const { stream, connection } = this
    const reader = new StreamReader(stream)
    let isAgreed = !this.#isLazy
    let isRefused = false
    let cause: PeerlineError | undefined
    try {
      isAgreed ||= await readConfirmation(reader, stream.protocol)
      isRefused = !isAgreed
      if (isAgreed) await reader.consumeAll((chunk) => listener.onData(chunk))
    } catch (thrown) {
      cause = thrown as PeerlineError
      // Some peers take the bytes behind a refused offer for a fault, and end the stream in place of saying no.
      const hasEnded = stream.status === 'reset' || reader.sawFin || endingOf(cause) !== undefined
      isRefused = !isAgreed && hasEnded && cause.code !== 'refused'
    }
    const isStated = cause?.code === 'undecodable' || endingOf(cause) !== undefined
    const error = isStated ? (cause as PeerlineError) : connectionClosed(cause)
    stream.abort(error)
    return isRefused ? undefined : blameRelay(error, connection)
  }
}

export function connectionClosed(cause?: unknown): PeerlineError {
  return new PeerlineError('connection-closed', 'the connection closed before the exchange was over', { cause })
}

export function overRelayLimit(limitBytes: number): PeerlineError {
  const message = `the call would pass the relay's limit of bytes, which is about ${limitBytes} each way`
  return new PeerlineError('relay-limit', message, { data: { limit: 'bytes' } })
}
