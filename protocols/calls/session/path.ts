import type { Connection } from '@libp2p/interface'
import { Uint8ArrayList } from 'uint8arraylist'
import type { PeerlineError } from '../../../core/errors.ts'
import type { OpenedStream } from '../../connection/negotiation/opener.ts'
import { type CarrierListener, StreamCarrier } from '../wires/pipeline/carrier.ts'
import { encodeRecord, RecordReader, type RecordSink, type SessionRecord } from './records.ts'

/** Whoever has a path at the moment: a handshake, and then the session. */
export interface PathListener {
  onRecord(path: Path, record: SessionRecord): void
  onBytes?(offset: number, chunk: Uint8Array): void
  onRoom?(path: Path): void
  /** There is no error where the peer turned out not to speak the protocol. */
  onPathEnd(path: Path, error: PeerlineError | undefined): void
}

/** One stream that carries a session, or offers to. */
export class Path implements CarrierListener, RecordSink {
  readonly carrier: StreamCarrier
  listener: PathListener | undefined
  readonly #reader = new RecordReader(this)

  constructor(opened: OpenedStream, connection: Connection) {
    this.carrier = new StreamCarrier(opened, connection)
  }

  get connection(): Connection {
    return this.carrier.connection
  }

  listen(listener: PathListener): void {
    this.listener = listener
    this.carrier.listen(this)
  }

  send(record: SessionRecord, pieces?: Uint8Array[], isEarly?: boolean): void {
    const header = encodeRecord(record)
    this.carrier.write(pieces === undefined ? header : Uint8ArrayList.fromUint8Arrays([header, ...pieces]), isEarly)
  }

  /** Resets the stream, and reports nothing more. */
  drop(reason: PeerlineError): void {
    this.listener = undefined
    this.carrier.abort(reason)
  }

  /** Ends the stream after a last record, and reports nothing more. */
  closeWith(record: SessionRecord): Promise<void> {
    this.listener = undefined
    this.send(record, undefined, true)
    return this.carrier.close()
  }

  onData(chunk: Uint8Array): void {
    this.#reader.push(chunk)
  }

  onRecord(record: SessionRecord): void {
    this.listener?.onRecord(this, record)
  }

  onBytes(offset: number, chunk: Uint8Array): void {
    this.listener?.onBytes?.(offset, chunk)
  }

  onRoom(): void {
    this.listener?.onRoom?.(this)
  }

  onEnd(error: PeerlineError | undefined): void {
    this.listener?.onPathEnd(this, error)
  }
}
