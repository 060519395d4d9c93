/** The pipeline's wire format, which docs/pipeline.md specifies. */
import { type ErrorCode, PeerlineError } from '../../../../core/errors.ts'
import { readUint32, writeUint32 } from '../../../connection/streams/uint32.ts'
import { type Limits, MAX_IN_FLIGHT } from '../../definition/limits.ts'

export const PIPELINE_V1 = '/peerline/pipeline/1.0.0'
/** It adds metadata, uploads, the agreed id and the reason for a refusal. */
export const PIPELINE_V2 = '/peerline/pipeline/2.0.0'
/** Best first. */
export const PIPELINE_IDS: readonly string[] = [PIPELINE_V2, PIPELINE_V1]
export const HEADER_BYTES = 16
/** The most of a body that one frame carries. The rest follows in `MORE` frames, between those of other calls. */
export const PART_BYTES = 65_536
export const MAX_CHANNELS_V1 = 256
export const MAX_CHANNELS_V2 = 8192
/** Room for 16 ids of 256 bytes. */
export const MAX_BIND_BYTES = 4112
/** For the bodies of all the `BIND` frames of one pipeline. */
export const MAX_BOUND_BYTES = MAX_CHANNELS_V1 * MAX_BIND_BYTES
export const MAX_REASON_BYTES = 4096
export const MAX_UINT32 = 2 ** 32 - 1

export const FrameType = {
  BIND: 1,
  LIMITS: 2,
  CALL: 3,
  MORE: 4,
  REPLY: 5,
  ITEM: 6,
  END: 7,
  FAILURE: 8,
  REFUSAL: 9,
  CANCEL: 10,
  CREDIT: 11,
  OPEN: 12,
  METADATA: 13,
} as const

/** The reasons of a `REFUSAL`, by their number on the wire. */
export const REASONS: readonly ErrorCode[] = [
  'no-response',
  'timeout',
  'unsupported-protocol',
  'refused',
  'throttled',
  'too-large',
  'undecodable',
  'host-closed',
]

export interface Header {
  type: number
  /** In `REFUSAL`, why. In `CALL` and `OPEN`, which of the channel's ids the call is made under. */
  reason: number
  /** In `REFUSAL`, 1 if the handler has started. */
  channel: number
  /** The call's id, or 0 in `BIND`, `LIMITS` and `METADATA`. */
  id: number
  value: number
  /** The size of the whole body. In `MORE`, of this part. */
  size: number
}

export function header(type: number, id: number, value = 0, channel = 0, reason = 0): Header {
  return { type, reason, channel, id, value, size: 0 }
}

export function writeHeader(
  bytes: Uint8Array,
  offset: number,
  { type, reason, channel, id, value, size }: Header,
): void {
  writeUint32(bytes, offset, (type << 24) | (reason << 16) | channel)
  writeUint32(bytes, offset + 4, id)
  writeUint32(bytes, offset + 8, value)
  writeUint32(bytes, offset + 12, size)
}

export function readHeader(bytes: Uint8Array, offset: number): Header {
  const first = readUint32(bytes, offset)
  return {
    type: first >>> 24,
    reason: (first >>> 16) & 0xff,
    channel: first & 0xffff,
    id: readUint32(bytes, offset + 4),
    value: readUint32(bytes, offset + 8),
    size: readUint32(bytes, offset + 12),
  }
}

export const LIMITS_BYTES = 16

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
