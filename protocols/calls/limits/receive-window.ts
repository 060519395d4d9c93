import { READ_REPORT_INTERVAL_MS } from '../../connection/streams/flow-control.ts'
import type { BytePool } from './byte-pool.ts'
import { costOf, FIRST_WINDOW_BYTES } from './credit.ts'

/** The window for a sender that does not say when it is blocked. */
export const FIXED_WINDOW_BYTES = 1024 * 1024
/** Enough for 200 Mbit/s at a round trip of 300 ms, with the link's queue and a late grant. */
const MAX_WINDOW_BYTES = 16 * 1024 * 1024
const GROWTH = 8
/** The share of a window that is read before it is granted again. */
const GRANT_AT = 1 / 4
/** A window of which that share is read in this time would be too small for a long link. */
const QUICK_LAP_MS = 200

export interface WindowInit {
  pool: BytePool
  peer: string
  grant(bytes: number): void
  /** Whether the application is waiting for a message. */
  isAwaited(): boolean
  /** For a sender that may pass its credit by one message: the most that this can be. Its window does not grow. */
  overdraftBytes: number | undefined
}

/**
 * The credit that the receiver of many messages gives, all of it backed by the byte budget. The window grows when the
 * reader waits for a sender that is blocked or soon will be, and shrinks while messages lie unread. With no budget to
 * spare there is no window, and each message is granted when the reader asks for it.
 */
export class ReceiveWindow {
  readonly #init: WindowInit
  #windowBytes = 0
  /** What the pool holds ahead for the window. It is less only where the sender took its window unasked. */
  #aheadBytes = 0
  /** Beyond the window, for one message that is larger. */
  #claimedBytes = 0
  /** What the pool holds of that claim. The rest is borrowed. */
  #heldBytes = 0
  #creditBytes = 0
  #unreadBytes = 0
  #readBytes = 0
  /** The cost of the message that the sender is blocked on, or 0. */
  #wantedBytes = 0
  #hasGrown = false
  #lap = { atMs: 0, readBytes: 0 }
  #grantedAtMs = performance.now()
  #stopWaiting: (() => void) | undefined
  #isClosed = false

  constructor(init: WindowInit) {
    this.#init = init
  }

  /** Gives the first credit. A sender that may overdraw gets it only if its overdraft is backed too. */
  open(): void {
    const { pool, peer, overdraftBytes } = this.#init
    const shareBytes = Math.floor(pool.spareBytes(peer) / GROWTH)
    if (overdraftBytes === undefined) this.#resize(Math.min(FIRST_WINDOW_BYTES, shareBytes))
    else if (shareBytes >= FIXED_WINDOW_BYTES + overdraftBytes) this.#resize(FIXED_WINDOW_BYTES + overdraftBytes)
    else return
    this.#grant(this.#ungrantedBytes)
  }

  /** In place of {@link open}, for a sender that starts with the fixed window unasked. Requests keep their room. */
  assumeOpen(): void {
    const { pool, peer } = this.#init
    this.#resize(FIXED_WINDOW_BYTES, Math.min(FIXED_WINDOW_BYTES, pool.spareBytes(peer)))
    this.#creditBytes = FIXED_WINDOW_BYTES
  }

  /** Gives `false` for a message that the sender had no credit for. */
  admit(messageBytes: number): boolean {
    const costBytes = costOf(messageBytes)
    if (this.#creditBytes < (this.#init.overdraftBytes === undefined ? costBytes : 1)) return false
    this.#creditBytes -= costBytes
    this.#unreadBytes += costBytes
    this.#wantedBytes = 0
    this.#hasGrown = false
    return true
  }

  /** Backs what the last message has overdrawn. It gives `false` if the budget has no room for that. */
  coverOverdraft(): boolean {
    return this.#creditBytes >= 0 || this.#claim(this.#unreadBytes)
  }

  onBlocked(messageBytes: number): void {
    this.#wantedBytes = costOf(messageBytes)
    this.onAwaited()
  }

  onSpare(bytes: number): void {
    if (this.#init.overdraftBytes !== undefined) return
    const spareBytes = Math.min(bytes, this.#creditBytes, this.#windowBytes)
    this.#creditBytes -= spareBytes
    this.#resize(this.#windowBytes - spareBytes)
  }

  /** The reader has run out of messages. If credit is the reason, the sender gets more. */
  readonly onAwaited = (): void => {
    const { pool, isAwaited, overdraftBytes } = this.#init
    this.#stopWaiting?.()
    if (this.#isClosed || this.#unreadBytes > 0 || !isAwaited()) return
    if (overdraftBytes !== undefined) {
      if (this.#creditBytes <= 0) this.#grant(Math.max(this.#ungrantedBytes, 1 - this.#creditBytes))
      return
    }
    if (this.#wantedBytes === 0) {
      this.#growAhead()
      return
    }
    if (!this.#hasGrown) {
      this.#hasGrown = true
      this.#grow()
    }
    if (!this.#claim(Math.max(this.#wantedBytes, this.#creditBytes))) this.#stopWaiting = pool.watch(this.onAwaited)
    else if (this.#ungrantedBytes > 0) this.#grant(this.#ungrantedBytes)
  }

  /** A fast reader grants in large steps. A slow one grants after each message, which shows that it has not stopped. */
  onTaken(messageBytes: number): void {
    if (this.#isClosed) return
    const costBytes = costOf(messageBytes)
    this.#unreadBytes -= costBytes
    this.#readBytes += costBytes
    if (this.#claimedBytes > 0) this.#claim(Math.max(0, this.#creditBytes) + this.#unreadBytes)
    const isAhead = this.#init.overdraftBytes === undefined && this.#unreadBytes > this.#windowBytes / 2
    if (isAhead && this.#windowBytes - costBytes >= FIRST_WINDOW_BYTES) this.#resize(this.#windowBytes - costBytes)
    const bytes = this.#ungrantedBytes
    const isDue = bytes > 0 && bytes >= this.#windowBytes * GRANT_AT
    if (isDue || performance.now() - this.#grantedAtMs >= READ_REPORT_INTERVAL_MS) this.#grant(bytes)
  }

  /** Gives everything back to the budget. */
  close(): void {
    this.#isClosed = true
    this.#stopWaiting?.()
    this.#resize(0)
    this.#claim(0)
  }

  get #ungrantedBytes(): number {
    const { overdraftBytes } = this.#init
    // The rest of such a window is there for the overdraft.
    const limitBytes =
      overdraftBytes === undefined
        ? this.#windowBytes + this.#claimedBytes
        : Math.min(this.#windowBytes, FIXED_WINDOW_BYTES)
    return Math.max(0, limitBytes - this.#creditBytes - this.#unreadBytes)
  }

  #grow(): void {
    const { pool, peer } = this.#init
    const earnedBytes = GROWTH * Math.min(this.#readBytes, Math.max(this.#windowBytes, this.#wantedBytes))
    const growthBytes = Math.min(earnedBytes, MAX_WINDOW_BYTES) - this.#windowBytes
    this.#resize(this.#windowBytes + Math.max(0, Math.min(growthBytes, Math.floor(pool.spareBytes(peer) / 2))))
  }

  /** A sender that is blocked has lost a round trip, so a window that is used up quickly grows before that. */
  #growAhead(): void {
    if (this.#readBytes - this.#lap.readBytes < Math.max(FIRST_WINDOW_BYTES / 2, this.#windowBytes * GRANT_AT)) return
    const nowMs = performance.now()
    const isQuick = nowMs - this.#lap.atMs < QUICK_LAP_MS || this.#lap.readBytes === 0
    this.#lap = { atMs: nowMs, readBytes: this.#readBytes }
    if (!isQuick) return
    this.#grow()
    if (this.#ungrantedBytes > 0) this.#grant(this.#ungrantedBytes)
  }

  #grant(bytes: number): void {
    this.#creditBytes += bytes
    this.#grantedAtMs = performance.now()
    this.#init.grant(bytes)
  }

  #resize(windowBytes: number, aheadBytes = windowBytes): void {
    const change = aheadBytes - this.#aheadBytes
    this.#windowBytes = windowBytes
    this.#aheadBytes = aheadBytes
    this.#init.pool.holdAhead(this.#init.peer, change)
  }

  /** Holds or borrows what `totalBytes` needs beyond the window. It gives `false`, and changes nothing, if it cannot. */
  #claim(totalBytes: number): boolean {
    const { pool, peer } = this.#init
    const bytes = Math.max(0, totalBytes - this.#windowBytes)
    const change = bytes - this.#heldBytes
    const fits = change <= 0 || pool.fits(peer, bytes, this.#heldBytes)
    if (!fits && !pool.borrow(this)) return false
    this.#claimedBytes = bytes
    if (fits) {
      this.#heldBytes = bytes
      pool.hold(peer, change)
      pool.repay(this)
    }
    return true
  }
}
