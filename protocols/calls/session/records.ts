/** The records that carry a session on one stream, as docs/pipeline.md specifies them. */
import { readUint32, writeUint32 } from '../../connection/streams/uint32.ts'
import { violation } from '../wires/pipeline/frames.ts'

const HEADER_BYTES = 12
const ID_BYTES = 16
const HELLO_BYTES = ID_BYTES + 5
const RESUMES = 1
const IS_NEW = 2
const IS_REFUSAL = 1

/**
 * Starts a path. Its first byte is 0, which no multistream-select takes for an offer, so it can be sent before the peer
 * has agreed to the protocol.
 */
export interface Hello {
  type: 'hello'
  id: Uint8Array
  /** Counts the caller's paths, so that a late one cannot replace a newer. */
  pathNumber: number
  isNew: boolean
  resumes: boolean
  sentBytes: number
  receivedBytes: number
}

/** Counts of bytes are those of the whole session in one direction, and on the wire modulo 2^32. */
export type SessionRecord =
  | Hello
  | { type: 'welcome'; resumes: boolean; receivedBytes: number }
  /** `sureForMs` is how far back the responder can tell that it has never had the session. */
  | { type: 'unknown'; sureForMs: number }
  | { type: 'data'; offset: number; length: number; receivedBytes: number }
  | { type: 'ping'; receivedBytes: number }
  /** `isRefusal` tells the peer that it is no longer allowed. */
  | { type: 'end'; isRefusal?: boolean }

const TYPE_NUMBERS = { hello: 0, welcome: 1, unknown: 2, data: 3, ping: 4, end: 5 } as const

export const newSessionId = (): Uint8Array => crypto.getRandomValues(new Uint8Array(ID_BYTES))

/** The count that is nearest to `near`, of all that `onWire` can stand for. */
export const unwrap = (onWire: number, near: number): number => near + ((onWire - near) | 0)

/** The bytes of a `data` record follow what this gives. */
export function encodeRecord(record: SessionRecord): Uint8Array {
  const bytes = new Uint8Array(record.type === 'hello' ? HEADER_BYTES + HELLO_BYTES : HEADER_BYTES)
  const length = record.type === 'data' ? record.length : bytes.length - HEADER_BYTES
  writeUint32(bytes, 0, (TYPE_NUMBERS[record.type] << 24) | length)
  if ('receivedBytes' in record) writeUint32(bytes, 8, record.receivedBytes >>> 0)
  switch (record.type) {
    case 'data':
      writeUint32(bytes, 4, record.offset >>> 0)
      break
    case 'welcome':
      writeUint32(bytes, 4, record.resumes ? RESUMES : 0)
      break
    case 'end':
      writeUint32(bytes, 4, record.isRefusal ? IS_REFUSAL : 0)
      break
    case 'unknown':
      writeUint32(bytes, 4, Math.min(Math.floor(record.sureForMs), 2 ** 32 - 1))
      break
    case 'hello':
      writeUint32(bytes, 4, record.sentBytes >>> 0)
      bytes.set(record.id, HEADER_BYTES)
      writeUint32(bytes, HEADER_BYTES + ID_BYTES, record.pathNumber)
      bytes[HEADER_BYTES + ID_BYTES + 4] = (record.resumes ? RESUMES : 0) | (record.isNew ? IS_NEW : 0)
  }
  return bytes
}

function decodeRecord(bytes: Uint8Array, at: number): SessionRecord | undefined {
  const value = readUint32(bytes, at + 4)
  const receivedBytes = readUint32(bytes, at + 8)
  switch (bytes[at]) {
    case TYPE_NUMBERS.data:
      return { type: 'data', offset: value, length: lengthOf(bytes, at), receivedBytes }
    case TYPE_NUMBERS.ping:
      return { type: 'ping', receivedBytes }
    case TYPE_NUMBERS.welcome:
      return { type: 'welcome', resumes: (value & RESUMES) !== 0, receivedBytes }
    case TYPE_NUMBERS.unknown:
      return { type: 'unknown', sureForMs: value }
    case TYPE_NUMBERS.end:
      return value === IS_REFUSAL ? { type: 'end', isRefusal: true } : { type: 'end' }
    case TYPE_NUMBERS.hello: {
      const idAt = at + HEADER_BYTES
      const flags = bytes[idAt + ID_BYTES + 4] as number
      const id = new Uint8Array(bytes.subarray(idAt, idAt + ID_BYTES))
      const [isNew, resumes] = [(flags & IS_NEW) !== 0, (flags & RESUMES) !== 0]
      return {
        type: 'hello',
        id,
        pathNumber: readUint32(bytes, idAt + ID_BYTES),
        isNew,
        resumes,
        sentBytes: value,
        receivedBytes,
      }
    }
    default:
      return undefined
  }
}

const lengthOf = (bytes: Uint8Array, at: number): number => readUint32(bytes, at) & 0xff_ffff
/** What is decoded of a record. The rest of its length is data, or is skipped. */
const decodedBytesOf = (type: number | undefined): number =>
  HEADER_BYTES + (type === TYPE_NUMBERS.hello ? HELLO_BYTES : 0)

export interface RecordSink {
  onRecord(record: SessionRecord): void
  /** A part of the last `data` record's bytes, which is lent. */
  onBytes(offset: number, chunk: Uint8Array): void
}

/** Cuts a stream's chunks into records, and passes data on as it arrives. */
export class RecordReader {
  readonly #sink: RecordSink
  /** The start of a record that a chunk ended in. */
  #start: number[] = []
  /** Where the next byte belongs, unless it is skipped. */
  #offset: number | undefined
  #bytesLeft = 0

  constructor(sink: RecordSink) {
    this.#sink = sink
  }

  push(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length; ) {
      if (this.#bytesLeft > 0) {
        const count = Math.min(this.#bytesLeft, chunk.length - at)
        const offset = this.#offset
        this.#bytesLeft -= count
        if (offset !== undefined) {
          this.#offset = offset + count
          this.#sink.onBytes(offset, count === chunk.length ? chunk : chunk.subarray(at, at + count))
        }
        at += count
      } else if (this.#start.length === 0 && chunk.length - at >= decodedBytesOf(chunk[at])) {
        at += this.#begin(chunk, at)
      } else if (this.#start.push(chunk[at++] as number) === decodedBytesOf(this.#start[0])) {
        this.#begin(Uint8Array.from(this.#start.splice(0)), 0)
      }
    }
  }

  #begin(bytes: Uint8Array, at: number): number {
    const decodedBytes = decodedBytesOf(bytes[at])
    const record = decodeRecord(bytes, at)
    this.#bytesLeft = HEADER_BYTES + lengthOf(bytes, at) - decodedBytes
    if (this.#bytesLeft < 0) throw violation('a HELLO that is cut short')
    this.#offset = record?.type === 'data' ? record.offset : undefined
    if (record !== undefined) this.#sink.onRecord(record)
    return decodedBytes
  }
}
