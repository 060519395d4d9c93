/** The pipeline's frames, and their bytes as docs/pipeline.md specifies them. */
import { type ErrorCode, PeerlineError } from '../../../../core/errors.ts'
import { readUint32, writeUint32 } from '../../../connection/streams/uint32.ts'
import { type Limits, MAX_IN_FLIGHT } from '../../definition/limits.ts'

export const HEADER_BYTES = 16
/** The most of a body that one frame carries. A longer one goes on in `more` frames, between those of other calls. */
export const PART_BYTES = 65_536
/** Room for 16 ids of 256 bytes. */
export const MAX_BIND_BYTES = 4112
/** For the bodies of all the `bind` frames of one pipeline. */
export const MAX_BOUND_BYTES = 256 * MAX_BIND_BYTES
export const MAX_REASON_BYTES = 4096
export const MAX_UINT32 = 2 ** 32 - 1

/** Starts a call: with its one request, or for `open` with many to follow. */
export interface CallFrame {
  type: 'call' | 'open'
  id: number
  channel: number
  /** Which of the channel's protocol ids the call is made under. */
  idIndex: number
  wantsMany: boolean
  /** How long the caller will wait. It may be `Infinity`. */
  waitMs: number
}

export interface RefusalFrame {
  type: 'refusal'
  id: number
  code: ErrorCode | 'wrong-shape'
  hasRun: boolean
  /** With `throttled`. */
  retryAfterMs?: number
  /** With `too-large`. */
  maxRequestBytes?: number
  /** With `unsupported-protocol`: which other id of the channel is served. */
  servedIndex?: number
}

/** A frame without its body. `id` is that of its call, or 0. */
export type Frame =
  | CallFrame
  | RefusalFrame
  | { type: 'bind' | 'limits'; id: 0; channel: number }
  | { type: 'metadata' | 'closing'; id: 0 }
  | { type: 'more' | 'reply' | 'item' | 'end' | 'failure' | 'taken' | 'unknown'; id: number }
  | { type: 'cancel'; id: number; isAtRelayLimit?: boolean }
  | { type: 'credit' | 'spare'; id: number; bytes: number }
  | { type: 'blocked'; id: number; messageBytes: number }

const TYPE_NUMBERS = {
  unknown: 0,
  bind: 1,
  limits: 2,
  call: 3,
  more: 4,
  reply: 5,
  item: 6,
  end: 7,
  failure: 8,
  refusal: 9,
  cancel: 10,
  credit: 11,
  open: 12,
  metadata: 13,
  blocked: 14,
  spare: 15,
  taken: 16,
  closing: 17,
} as const satisfies Record<Frame['type'], number>
const WANTS_MANY = 0x80
const TYPES = Object.keys(TYPE_NUMBERS) as Frame['type'][]

/** The codes of a refusal, by their number on the wire. Any other is sent as the first. */
const CODES: readonly RefusalFrame['code'][] = [
  'no-response',
  'timeout',
  'unsupported-protocol',
  'refused',
  'throttled',
  'too-large',
  'undecodable',
  'host-closed',
  'wrong-shape',
]

/** `size` is that of the whole body, or in `more` of its part. */
export function writeFrame(bytes: Uint8Array, offset: number, frame: Frame, size: number): void {
  let details = 0
  let value = 0
  switch (frame.type) {
    case 'call':
    case 'open':
      details = ((frame.idIndex | (frame.wantsMany ? WANTS_MANY : 0)) << 16) | frame.channel
      value = frame.waitMs
      break
    case 'refusal':
      details = (Math.max(0, CODES.indexOf(frame.code)) << 16) | Number(frame.hasRun)
      value = frame.maxRequestBytes ?? frame.retryAfterMs ?? (frame.servedIndex ?? -1) + 1
      break
    case 'bind':
    case 'limits':
      details = frame.channel
      break
    case 'credit':
    case 'spare':
      value = frame.bytes
      break
    case 'cancel':
      value = Number(frame.isAtRelayLimit === true)
      break
    case 'blocked':
      value = frame.messageBytes
  }
  writeUint32(bytes, offset, (TYPE_NUMBERS[frame.type] << 24) | details)
  writeUint32(bytes, offset + 4, frame.id)
  writeUint32(bytes, offset + 8, Math.min(value, MAX_UINT32))
  writeUint32(bytes, offset + 12, size)
}

export function readFrame(bytes: Uint8Array, offset: number): Frame {
  const type = TYPES[bytes[offset] as number] ?? 'unknown'
  const index = bytes[offset + 1] as number
  const channel = readUint32(bytes, offset) & 0xffff
  const id = readUint32(bytes, offset + 4)
  const value = readUint32(bytes, offset + 8)
  switch (type) {
    case 'call':
    case 'open': {
      const waitMs = value === MAX_UINT32 ? Infinity : value
      return { type, id, channel, idIndex: index & ~WANTS_MANY, wantsMany: index >= WANTS_MANY, waitMs }
    }
    case 'refusal': {
      const refusal: RefusalFrame = { type, id, code: CODES[index] ?? 'no-response', hasRun: channel !== 0 }
      if (refusal.code === 'throttled') refusal.retryAfterMs = value
      if (refusal.code === 'too-large') refusal.maxRequestBytes = value
      if (refusal.code === 'unsupported-protocol' && value > 0) refusal.servedIndex = value - 1
      return refusal
    }
    case 'bind':
    case 'limits':
      return { type, id: 0, channel }
    case 'metadata':
    case 'closing':
      return { type, id: 0 }
    case 'credit':
    case 'spare':
      return { type, id, bytes: value }
    case 'cancel':
      return value === 1 ? { type, id, isAtRelayLimit: true } : { type, id }
    case 'blocked':
      return { type, id, messageBytes: value }
    default:
      return { type, id }
  }
}

export const readSize = (bytes: Uint8Array, offset: number): number => readUint32(bytes, offset + 12)

const LIMITS_BYTES = 16

export function encodeLimits({ maxInFlight, perSecond, burst }: Required<Limits>): Uint8Array {
  const view = new DataView(new ArrayBuffer(LIMITS_BYTES))
  view.setUint32(0, maxInFlight)
  view.setUint32(4, burst)
  view.setFloat64(8, perSecond)
  return new Uint8Array(view.buffer)
}

export function decodeLimits(bytes: Uint8Array): Required<Limits> {
  if (bytes.length < LIMITS_BYTES) throw violation('limits that are cut short')
  const view = new DataView(bytes.buffer, bytes.byteOffset)
  const limits = {
    maxInFlight: Math.min(view.getUint32(0), MAX_IN_FLIGHT),
    burst: view.getUint32(4),
    perSecond: view.getFloat64(8),
  }
  if (!(limits.perSecond > 0) || limits.burst === 0) throw violation('a rate that is not above 0')
  return limits
}

/** A breach of the wire format. It ends the pipeline, and every call on it. */
export function violation(what: string): PeerlineError {
  return new PeerlineError('undecodable', `the peer broke the pipeline's rules with ${what}`)
}
