import type { Connection } from '@libp2p/interface'
import { PeerlineError, toPeerlineError } from '../../../core/errors.ts'
import { WRITE_CHUNK_BYTES } from '../../connection/streams/flow-control.ts'
import type { BytePool } from '../limits/byte-pool.ts'
import type { Bytes, Carrier, CarrierListener } from '../wires/pipeline/carrier.ts'
import { violation } from '../wires/pipeline/frames.ts'
import { Backlog } from './backlog.ts'
import type { Path, PathListener } from './path.ts'
import { type SessionRecord, unwrap } from './records.ts'

/** A session may always keep this much. Beyond it, the byte budget must have some to spare. */
const MIN_KEPT_BYTES = 128 * 1024
const MAX_KEPT_BYTES = 32 * 1024 * 1024
/** The budget is charged in steps, so that small calls never touch it. */
const CHARGE_STEP_BYTES = 64 * 1024
/** What has been received is acknowledged with the next data, or by itself after either of these. */
const ACK_AFTER_BYTES = 48 * 1024
const ACK_AFTER_RECORDS = 16

/** What decides where a session runs, and how long it waits. */
export interface SessionOwner {
  /** Bytes have been written or have arrived. */
  onActive(): void
  onWelcome?(resumes: boolean): void
  /** The path in use has ended. There is no error where the peer turned out not to speak the protocol. */
  onPathLost(error: PeerlineError | undefined): void
  onEnded(): void
}

/**
 * The bytes of one pipeline, which outlive the stream that carries them. Each end keeps what it has written until the
 * other acknowledges it, and sends the rest again on a new path. Every record states its offset, so bytes arrive once
 * and in order, whichever paths they take and wherever one is cut.
 */
export class Session implements Carrier, PathListener {
  connection: Connection
  relayLimitBytes: number | undefined
  /** The one that is written to. */
  path: Path | undefined
  receivedBytes = 0
  /** Counts what arrives, so that the owner can tell whether the peer has been heard since it last looked. */
  heardCount = 0
  /** Counts the peer's pings. */
  pingCount = 0
  isEnded = false
  isCatchingUp = false
  readonly backlog = new Backlog()
  readonly #owner: SessionOwner
  readonly #pool: BytePool
  readonly #peer: string
  #listener!: CarrierListener
  /** The path before this one. It is read until the peer has moved too. */
  #previous: Path | undefined
  #chargedBytes = 0
  #acknowledgedBytes = 0
  #unacknowledgedRecords = 0
  #isAcknowledgementOwed = false
  #catchUpBytes = 0

  constructor(connection: Connection, pool: BytePool, owner: SessionOwner) {
    this.connection = connection
    this.#pool = pool
    this.#peer = connection.remotePeer.toString()
    this.#owner = owner
  }

  get isFull(): boolean {
    const { path, backlog } = this
    return path === undefined || path.carrier.isFull || backlog.sentBytes < backlog.writtenBytes || this.#isOverBudget
  }

  get hasUnacknowledged(): boolean {
    return this.backlog.ackedBytes < this.backlog.writtenBytes
  }

  listen(listener: CarrierListener): void {
    this.#listener = listener
  }

  roomBytes(): number {
    return this.isFull ? 0 : (this.path as Path).carrier.roomBytes()
  }

  write(bytes: Bytes, isEarly?: boolean): void {
    if (this.isEnded) return
    const { backlog } = this
    const isNext = backlog.sentBytes === backlog.writtenBytes
    if (bytes instanceof Uint8Array) backlog.add(bytes)
    else for (const piece of bytes) backlog.add(piece)
    if (isNext && this.path !== undefined) this.#sendData(Infinity, isEarly)
    this.#charge()
    this.#owner.onActive()
  }

  /** Goes on over `path`, from what the peer has received. The peer has written `peerSentBytes`, if it has said so. */
  moveTo(path: Path, peerReceivedBytes: number, peerSentBytes?: number): void {
    this.#onAcknowledged(peerReceivedBytes)
    if (peerSentBytes !== undefined) this.#catchUpBytes = unwrap(peerSentBytes, this.receivedBytes)
    this.isCatchingUp ||= this.receivedBytes < this.#catchUpBytes
    this.dropPrevious()
    this.#previous = this.path
    this.path = path
    this.connection = path.connection
    path.listener = this
    this.backlog.rewind()
  }

  dropPrevious(): void {
    this.#previous?.drop(moved())
    this.#previous = undefined
  }

  dropPath(): void {
    this.path?.drop(moved())
    this.path = undefined
  }

  /** Sends what the present path has not had, as the link has room. Then the pipeline may go on. */
  resend(): void {
    const { backlog } = this
    while (this.path !== undefined && backlog.sentBytes < backlog.writtenBytes) {
      const roomBytes = this.path.carrier.roomBytes()
      if (roomBytes <= 0) return
      this.#sendData(Math.min(roomBytes, WRITE_CHUNK_BYTES))
    }
    this.#listener.onRoom()
  }

  acknowledge(): void {
    if (this.#acknowledgedBytes < this.receivedBytes) this.#sendAcknowledgement()
  }

  ping(): void {
    if (this.path?.carrier.isFull === false) this.path.send({ type: 'ping', receivedBytes: this.receivedBytes })
  }

  async close(error = new PeerlineError('connection-closed', 'the connection was closed by this host')): Promise<void> {
    const { path, backlog } = this
    if (this.isEnded) return
    while (path !== undefined && backlog.sentBytes < backlog.writtenBytes) this.#sendData(WRITE_CHUNK_BYTES)
    this.path = undefined
    const closing = path?.closeWith({ type: 'end', isRefusal: error.code === 'refused' })
    this.end(error)
    await closing
  }

  abort(error: PeerlineError): void {
    this.path?.send({ type: 'end' }, undefined, true)
    this.end(error)
  }

  /** Ends it here, without a word to the peer. */
  end(error: PeerlineError | undefined): void {
    if (this.isEnded) return
    this.isEnded = true
    this.dropPrevious()
    this.dropPath()
    this.backlog.acknowledge(this.backlog.writtenBytes)
    this.#charge()
    this.#owner.onEnded()
    this.#listener.onEnd(error)
  }

  // Reports from a path

  onRecord(_path: Path, record: SessionRecord): void {
    this.heardCount++
    if (record.type === 'end' && record.isRefusal)
      return this.end(new PeerlineError('refused', 'the peer no longer allows this host'))
    if (record.type === 'end') return this.end(new PeerlineError('connection-closed', 'the peer closed the connection'))
    if (record.type === 'hello') throw violation('a second HELLO')
    if (record.type === 'unknown')
      return this.end(new PeerlineError('connection-closed', 'the peer refused the session'))
    if (record.type === 'welcome') this.#owner.onWelcome?.(record.resumes)
    if (record.type === 'ping') {
      this.pingCount++
      this.#sendAcknowledgement()
    }
    if (record.type === 'data' && record.length > 0) this.#unacknowledgedRecords++
    // Whether it was over the budget cannot be asked now, since other sessions change the answer.
    const mayHaveWaited = this.backlog.costBytes >= MIN_KEPT_BYTES
    this.#onAcknowledged(record.receivedBytes)
    if (mayHaveWaited) this.#listener.onRoom()
  }

  onBytes(offset: number, chunk: Uint8Array): void {
    const repeatedBytes = this.receivedBytes - unwrap(offset, this.receivedBytes)
    this.heardCount++
    if (repeatedBytes < 0) throw violation('a gap in its bytes')
    if (repeatedBytes >= chunk.length) return
    this.receivedBytes += chunk.length - repeatedBytes
    try {
      this.#listener.onData(repeatedBytes === 0 ? chunk : chunk.subarray(repeatedBytes))
    } catch (error) {
      return this.abort(toPeerlineError(error, 'undecodable', 'the pipeline failed'))
    }
    if (this.isEnded) return
    if (this.isCatchingUp && this.receivedBytes >= this.#catchUpBytes) {
      this.isCatchingUp = false
      this.#listener.onCaughtUp?.()
    }
    const isDue = this.receivedBytes - this.#acknowledgedBytes >= ACK_AFTER_BYTES
    if (isDue || this.#unacknowledgedRecords >= ACK_AFTER_RECORDS) this.#sendAcknowledgement()
    this.#owner.onActive()
  }

  onRoom(path: Path): void {
    if (path !== this.path) return
    if (this.#isAcknowledgementOwed) this.#sendAcknowledgement()
    this.resend()
  }

  onPathEnd(path: Path, error: PeerlineError | undefined): void {
    if (path === this.#previous) this.#previous = undefined
    if (error?.code === 'undecodable') return this.abort(error)
    if (path !== this.path) return
    this.path = undefined
    this.#owner.onPathLost(error)
  }

  get #isOverBudget(): boolean {
    const { costBytes } = this.backlog
    return costBytes >= MIN_KEPT_BYTES && (costBytes >= MAX_KEPT_BYTES || this.#pool.spareBytes(this.#peer) === 0)
  }

  #sendData(maxBytes: number, isEarly?: boolean): void {
    const { backlog, receivedBytes } = this
    const offset = backlog.sentBytes
    const pieces = backlog.take(maxBytes)
    this.#acknowledgedBytes = receivedBytes
    this.#unacknowledgedRecords = 0
    this.#isAcknowledgementOwed = false
    const record = { type: 'data', offset, length: backlog.sentBytes - offset, receivedBytes } as const
    this.path?.send(record, record.length > 0 ? pieces : undefined, isEarly)
  }

  /** It waits while the stream is full, or a peer that pings and never reads would fill the memory. */
  #sendAcknowledgement(): void {
    if (this.path?.carrier.isFull === false) this.#sendData(0)
    else this.#isAcknowledgementOwed = true
  }

  #onAcknowledged(onWire: number): void {
    const { backlog } = this
    const offset = unwrap(onWire, backlog.ackedBytes)
    if (offset > backlog.writtenBytes) throw violation('an acknowledgement of bytes that were never sent')
    backlog.acknowledge(offset)
    this.#charge()
  }

  #charge(): void {
    const { costBytes } = this.backlog
    const change = costBytes - (costBytes % CHARGE_STEP_BYTES) - this.#chargedBytes
    if (change === 0) return
    this.#chargedBytes += change
    this.#pool.holdAhead(this.#peer, change)
  }
}

function moved(): PeerlineError {
  return new PeerlineError('connection-closed', 'the session has left this stream')
}
