import type { SendResult } from '@libp2p/utils'
import type { Uint8ArrayList } from 'uint8arraylist'
import { attach } from '../../../core/attach.ts'
import { backgroundTimeout } from '../../../core/signals.ts'
import { afterThisTurn } from '../../../core/turns.ts'
import type { BatchingLink } from './batching-link.ts'
import type { Flight } from './flight.ts'
import { RECORD_BYTES } from './frames.ts'
import type { Pings } from './pings.ts'
import type { YamuxStream } from './yamux-internals.ts'

/** A stream may write this much in each round trip without waiting. */
export const SPARSE_BYTES = 4096
const UNPACED_BYTES = 16 * 1024 * 1024
/** Turns that are given together stay below what fills the link, or the last writers would lose theirs. */
const SHARED_TURNS_BYTES = 240 * 1024
const MIN_FRAME_BYTES = 1024
/** A frame is followed by its ping within this time at the link's rate, so that the peer is never silent for long. */
const MAX_FRAME_MS = 250

interface Writer {
  /** What is left of its turn, which lasts until the next turns are given. */
  turnBytes: number
  turn: number
  /** The link's count at its last turn. */
  servedAtBytes: number
  /** What it has written since the link's count was `recentSinceBytes`. */
  recentBytes: number
  recentSinceBytes: number
  onRoom: () => void
  pacesItself: boolean
}

/**
 * Holds a connection's bulk data back, so that no more is in flight than the link needs. Bytes that have left the
 * process cannot be overtaken, so this is what keeps small messages quick. Waiting streams take even turns.
 */
export class Pacer {
  readonly #link: BatchingLink
  readonly #flight: Flight
  readonly #pings: Pings
  #waiting: Set<Writer> | undefined
  #turn = 0
  /** Whether several writers waited for the last turns. The room that is left may then be another's. */
  #isShared = false
  #isScheduled = false
  #isReleased = false

  constructor(link: BatchingLink, flight: Flight, pings: Pings) {
    this.#link = link
    this.#flight = flight
    this.#pings = pings
    link.onRoom = this.giveTurns
    pings.onIgnored = this.giveTurns
  }

  /** The function that this gives is `MuxerExtras.paceItself`. */
  govern(stream: YamuxStream): (onRoom: () => void) => () => number {
    const onRoom = (): void => resume(stream)
    const writer: Writer = {
      turnBytes: 0,
      turn: 0,
      servedAtBytes: 0,
      recentBytes: 0,
      recentSinceBytes: 0,
      onRoom,
      pacesItself: false,
    }
    const { sendData } = stream
    const send = (data: Uint8ArrayList): SendResult => sendData.call(stream, data)
    attach(stream, { sendData: (data) => this.#write(writer, data, send) })
    return (onOwnRoom) => {
      // What it wrote before may still wait in the stream.
      writer.onRoom = () => {
        if (stream.writeBufferLength > 0) resume(stream)
        onOwnRoom()
      }
      writer.pacesItself = true
      return () => this.#roomFor(writer)
    }
  }

  /** Whether a short stream may write this much in one frame. */
  admits(length: number): boolean {
    if (length <= SPARSE_BYTES) return true
    const frameBytes = Math.max(RECORD_BYTES, this.#flight.sending.bytesPerMs * MAX_FRAME_MS)
    return this.#waiting === undefined && length <= Math.min(this.#roomBytes(), frameBytes)
  }

  /** Call this after writing data. It gives `true` if it has placed a ping, which sparse writes get less often. */
  onWritten(length: number, isSparse: boolean): boolean {
    const flight = this.#flight
    flight.onWrite(performance.now(), this.#link.sentBytes - length, length)
    const unmarkedBytes = this.#link.sentBytes - flight.markedBytes
    if ((isSparse && unmarkedBytes < RECORD_BYTES) || unmarkedBytes < flight.sending.stepBytes) return false
    this.#pings.send()
    return true
  }

  /** Lets go of all that is held back, for a connection that is closing. */
  release(): void {
    this.#isReleased = true
    this.giveTurns()
  }

  /** Shares the room among the writers that wait. */
  readonly giveTurns = (): void => {
    const waiting = this.#waiting
    if (waiting === undefined) return
    let roomBytes = this.#roomBytes()
    if (roomBytes <= 0) return void this.#awaitRoom()
    const evenBytes = Math.max(this.#flight.sending.stepBytes, roomBytes / waiting.size)
    const mostBytes = waiting.size > 1 ? Math.max(RECORD_BYTES, SHARED_TURNS_BYTES / waiting.size) : evenBytes
    const turnBytes = Math.floor(Math.min(evenBytes, mostBytes))
    this.#turn++
    this.#isShared = waiting.size > 1
    // A writer that needs promises to use its turn comes back later than one that does not, and must not lose its place.
    for (const writer of [...waiting].sort((one, other) => one.servedAtBytes - other.servedAtBytes)) {
      if (roomBytes <= 0 || this.#link.isFull) break
      roomBytes -= turnBytes
      waiting.delete(writer)
      if (waiting.size === 0) this.#stopWaiting()
      writer.turn = this.#turn
      writer.servedAtBytes = this.#link.sentBytes
      writer.turnBytes = turnBytes
      writer.onRoom()
    }
    if (this.#waiting !== undefined) this.#awaitRoom()
  }

  get #isUnpaced(): boolean {
    return this.#isReleased || this.#pings.areIgnored
  }

  #stopWaiting(): void {
    this.#waiting = undefined
    this.#flight.limitedAtMs = performance.now()
  }

  #roomBytes(): number {
    if (this.#link.isFull) return 0
    const { sending } = this.#flight
    const nowMs = performance.now()
    if (this.#waiting === undefined) sending.wake(nowMs)
    return this.#isUnpaced ? UNPACED_BYTES : this.#flight.roomBytes(nowMs, this.#link.sentBytes)
  }

  /** After this has given 0, the writer's `onRoom` is called at its turn. */
  #roomFor(writer: Writer): number {
    const hasHadTurn = writer.turn === this.#turn
    if (hasHadTurn && writer.turnBytes > 0 && !this.#link.isFull) return writer.turnBytes
    const isNext = this.#waiting === undefined && !(hasHadTurn && this.#isShared)
    const roomBytes = isNext ? this.#roomBytes() : 0
    if (roomBytes > 0) return Math.max(roomBytes, this.#flight.sending.stepBytes)
    this.#waiting = (this.#waiting ?? new Set()).add(writer)
    this.#flight.limitedAtMs = Number.POSITIVE_INFINITY
    this.#awaitRoom()
    return 0
  }

  /** Sees to it that turns are given again: after a drain of the link, after a pong, or else soon. */
  #awaitRoom(): void {
    if (this.#link.isFull) return
    const { sending, ackedBytes, pingCount, nextWriteAtMs } = this.#flight
    const isWindowFull = this.#link.sentBytes - ackedBytes >= sending.bytes && !this.#isUnpaced
    const hasRoom = this.#roomBytes() > 0
    if (!hasRoom && pingCount === 0) this.#pings.send()
    if (isWindowFull || this.#isScheduled) return
    this.#isScheduled = true
    const wake = (): void => {
      this.#isScheduled = false
      this.giveTurns()
    }
    if (hasRoom) afterThisTurn(wake)
    else backgroundTimeout(wake, Math.max(nextWriteAtMs - performance.now(), 0) + 1)
  }

  /** Writes what may go now, in frames that end where a ping is due. */
  #write(writer: Writer, data: Uint8ArrayList, send: (data: Uint8ArrayList) => SendResult): SendResult {
    const flight = this.#flight
    const { length } = data
    if (flight.ackedBytes > writer.recentSinceBytes) {
      writer.recentSinceBytes = this.#link.sentBytes
      writer.recentBytes = 0
    }
    const isFree = writer.pacesItself || writer.recentBytes + length <= SPARSE_BYTES
    let sentBytes = 0
    let canSendMore = true
    while (canSendMore && sentBytes < length) {
      const { stepBytes } = flight.sending
      const dueBytes = Math.max(stepBytes - (this.#link.sentBytes - flight.markedBytes), MIN_FRAME_BYTES)
      const roomBytes = isFree ? length : this.#roomFor(writer)
      const count = Math.min(length - sentBytes, roomBytes, length <= SPARSE_BYTES ? length : dueBytes)
      if (count === 0) return { sentBytes, canSendMore: false }
      const result = send(count === length ? data : data.sublist(sentBytes, sentBytes + count))
      canSendMore = result.canSendMore
      sentBytes += result.sentBytes
      writer.recentBytes += result.sentBytes
      writer.turnBytes -= result.sentBytes
      const isPinged = this.onWritten(result.sentBytes, isFree && length <= SPARSE_BYTES)
      // The peer can read a ping only when its whole record has come, which on a slow link takes long.
      if (isPinged && length > RECORD_BYTES && stepBytes < RECORD_BYTES) this.#link.flushEarly()
    }
    return { sentBytes, canSendMore }
  }
}

/** A writer is told of a drain only when its stream's buffer is empty, or it would add more at each small turn. */
function resume(stream: YamuxStream): void {
  if (stream.status !== 'open') return
  stream.writableNeedsDrain = false
  try {
    // This protected method throws only after it has aborted the stream, which the writer hears of.
    if ((stream as unknown as { processSendQueue(): boolean }).processSendQueue()) stream.onMuxerDrain()
  } catch {}
}
