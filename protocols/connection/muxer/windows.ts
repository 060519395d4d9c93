import { attach } from '../../../core/attach.ts'
import { type MuxerExtras, READ_REPORT_INTERVAL_MS } from '../streams/flow-control.ts'
import type { Flight } from './flight.ts'
import { FIRST_WINDOW_BYTES, TYPE_WINDOW_UPDATE } from './frames.ts'
import type { Pings } from './pings.ts'
import { STATE_INIT, STATE_PAUSED, STATE_SYN_RECEIVED, type YamuxStream } from './yamux-internals.ts'

const MIB = 1024 * 1024
/** What all streams together may be promised beyond their first windows. Each gets at most half of what is left. */
const BUDGET_BYTES = 32 * MIB
const MIN_WINDOW_BYTES = 8 * 1024
/** A stream keeps its first window until it has received this much. */
const SMALL_STREAM_BYTES = 16 * 1024
/** For a stream that is consumed at once and paced by its sender. It is twice the most that a sender has in flight. */
const UNBOUND_BYTES = 64 * MIB
/** A window that must not be the limit is this many times what arrives in a round trip. */
const HEADROOM = 4
const ROOMY_DECAY = 0.9
const PING_GAP_MS = 4
const UNMEASURED_ROUND_MS = 50

interface Receiver {
  stream: YamuxStream
  /** What it was last promised beyond its first window. */
  extraBytes: number
  /** What it has received in all, and in the round that has this number. */
  totalBytes: number
  round: number
  roundBytes: number
  capacityBytes: number
  isConsumedAtOnce: boolean
}

/**
 * Sizes the receive windows of one connection. They are the only hold on a sender that does not pace itself, so the busy
 * streams share the window that the link needs. A sender that does pace itself gets windows that stay out of its way.
 * yamux would answer every frame with an update, and double any busy window up to 16 MiB.
 */
export class Windows {
  readonly #flight: Flight
  readonly #pings: Pings
  /** Streams that are consumed at once, until the peer shows that it paces itself. */
  #awaitingPace: Set<YamuxStream> | undefined
  #promisedBytes = 0
  #roomyBytes = 0
  #pingedAtBytes = 0
  #round = { number: 0, startedAtMs: 0, bytes: 0, busiestBytes: 0 }
  /** How many streams as busy as the busiest would have made the last round's traffic. */
  #busyCount = 1

  constructor(flight: Flight, pings: Pings) {
    this.#flight = flight
    this.#pings = pings
  }

  /** The function that this gives declares that the stream's reader consumes everything at once. */
  govern(stream: YamuxStream): () => void {
    const receiver: Receiver = {
      stream,
      extraBytes: 0,
      totalBytes: 0,
      round: 0,
      roundBytes: 0,
      capacityBytes: stream.recvWindowCapacity,
      isConsumedAtOnce: false,
    }
    const update = stream.sendWindowUpdate
    // yamux calls this to open a stream, after each data frame, and when the reader resumes.
    const sendWindowUpdate = (): void => {
      const isOpening = stream.state === STATE_INIT || stream.state === STATE_SYN_RECEIVED
      const isGranting = this.#resize(receiver)
      if (!isGranting) stream.recvWindow = stream.recvWindowCapacity
      if (isGranting || isOpening) update.call(stream)
      receiver.capacityBytes = stream.recvWindowCapacity
      if (isGranting) this.#pingIfDue()
    }
    attach(stream, { sendWindowUpdate })
    stream.addEventListener('close', () => {
      this.#promise(receiver, 0)
      this.#awaitingPace?.delete(stream)
    })
    addReadReports(stream)
    return () => {
      receiver.isConsumedAtOnce = true
      this.#awaitingPace = (this.#awaitingPace ?? new Set()).add(stream)
      this.onMeasured()
    }
  }

  /** Call this after each ping or pong from the peer. */
  onMeasured(): void {
    if (!this.#flight.isPeerPaced || this.#awaitingPace === undefined) return
    for (const stream of this.#awaitingPace) stream.sendWindowUpdate()
    this.#awaitingPace = undefined
  }

  /** Sets the stream's `recvWindow`, and gives `true`, if the peer should be granted more now. */
  #resize(receiver: Receiver): boolean {
    const { stream, isConsumedAtOnce } = receiver
    const { isPeerPaced, receiving } = this.#flight
    const isUnbound = isConsumedAtOnce && isPeerPaced
    if (!isUnbound) this.#count(receiver, receiver.capacityBytes - stream.recvWindowCapacity)
    if (stream.state === STATE_PAUSED || stream.status !== 'open' || stream.remoteWriteStatus === 'closed') return false
    if (!isUnbound && receiver.totalBytes < SMALL_STREAM_BYTES) return false
    const allowedBytes = FIRST_WINDOW_BYTES + (BUDGET_BYTES - this.#promisedBytes + receiver.extraBytes) / 2
    const shareBytes = Math.max(MIN_WINDOW_BYTES, Math.min(this.#connectionBytes() / this.#busyCount, allowedBytes))
    const windowBytes = isUnbound ? UNBOUND_BYTES : Math.floor(shareBytes)
    // Only a window that holds the sender back must open smoothly. On a short link, each update costs more than it gains.
    const smoothBytes = isPeerPaced || receiving.isStarting ? windowBytes / 4 : receiving.stepBytes
    const stepBytes = Math.min(windowBytes / 2, Math.max(smoothBytes, receiving.bytesPerMs))
    if (windowBytes - stream.recvWindowCapacity < stepBytes) return false
    stream.recvWindow = windowBytes
    this.#promise(receiver, isConsumedAtOnce ? 0 : Math.max(0, windowBytes - FIRST_WINDOW_BYTES))
    return true
  }

  #connectionBytes(): number {
    const { isPeerPaced, receiving } = this.#flight
    // A pong comes a round trip after the bytes that it measures, which is too late for a window that is growing.
    const growingBytes = HEADROOM * this.#round.bytes
    if (isPeerPaced) return Math.max(MIB, this.#roomyBytes, growingBytes)
    return receiving.isStarting ? Math.max(receiving.bytes, growingBytes) : receiving.bytes
  }

  #count(receiver: Receiver, bytes: number): void {
    receiver.totalBytes += bytes
    if (bytes === 0 || receiver.totalBytes < SMALL_STREAM_BYTES) return
    const { receiving, peerFlightBytes, ackedBytes } = this.#flight
    const nowMs = performance.now()
    const last = this.#round
    if (nowMs - last.startedAtMs > (ackedBytes > 0 ? receiving.baseRttMs : UNMEASURED_ROUND_MS)) {
      receiving.wake(nowMs)
      this.#roomyBytes = Math.max(this.#roomyBytes * ROOMY_DECAY, HEADROOM * peerFlightBytes)
      this.#busyCount = (this.#busyCount + (last.bytes / last.busiestBytes || 1)) / 2
      this.#round = { number: last.number + 1, startedAtMs: nowMs, bytes: 0, busiestBytes: 0 }
    }
    const round = this.#round
    receiver.roundBytes = bytes + (receiver.round === round.number ? receiver.roundBytes : 0)
    receiver.round = round.number
    round.bytes += bytes
    round.busiestBytes = Math.max(round.busiestBytes, receiver.roundBytes)
  }

  #promise(receiver: Receiver, extraBytes: number): void {
    this.#promisedBytes += extraBytes - receiver.extraBytes
    receiver.extraBytes = extraBytes
  }

  #pingIfDue(): void {
    const { receivedBytes, receiving } = this.#flight
    if (receivedBytes - this.#pingedAtBytes < Math.max(receiving.stepBytes, receiving.bytesPerMs * PING_GAP_MS)) return
    this.#pingedAtBytes = receivedBytes
    this.#pings.send()
  }
}

/** A window opens in steps of many kilobytes, which a slow reader takes minutes to use. An update of 0 shows its progress. */
function addReadReports(stream: YamuxStream & MuxerExtras): void {
  const { handleWindowUpdate } = stream
  let reportedAtMs = 0
  attach(stream, {
    handleWindowUpdate(frame) {
      handleWindowUpdate.call(stream, frame)
      stream.onPeerRead?.()
    },
    reportRead() {
      const nowMs = performance.now()
      if (stream.status !== 'open' || nowMs - reportedAtMs < READ_REPORT_INTERVAL_MS) return
      reportedAtMs = nowMs
      stream.sendFrame({ type: TYPE_WINDOW_UPDATE, flag: 0, streamID: stream.streamId, length: 0 })
    },
  })
}
