import { backgroundTimeout } from '../../../core/signals.ts'
import { type AnyProtocol, DEFAULT_STALL_TIMEOUT_MS, hasManyMessages } from '../definition/protocol.ts'
import { Deadline, MIN_PROGRESS_BYTES } from '../limits/deadline.ts'
import type { Replier } from './wire.ts'

const MIN_REASSURE_MS = 50

/** What an inbound call waits for. A `message` is the next of many, from either end. */
export type Wait = 'request' | 'handler' | 'message' | 'handler-to-read' | 'caller-to-read'

interface TimedCall {
  readonly protocol: AnyProtocol
  /** The caller is told the problem if it is a stall. */
  onTimeout(problem: string, isStall: boolean): void
}

/**
 * Ends an inbound call that waits too long. The protocol's `timeoutMs` bounds each step and not their sum, so a slow
 * link does not use up the handler's time. A wait for the wire lasts while that moves the message.
 */
export class InboundClock {
  readonly startedAtMs = performance.now()
  readonly #call: TimedCall
  readonly #replier: Replier
  readonly #callerWaitMs: number
  readonly #deadline = new Deadline(this)
  #wait: Wait = 'request'
  #movedBytes = 0
  #reassureTimer: ReturnType<typeof setTimeout> | undefined

  constructor(call: TimedCall, replier: Replier, callerWaitMs: number) {
    this.#call = call
    this.#replier = replier
    this.#callerWaitMs = callerWaitMs
    this.#deadline.moveTo(this.startedAtMs + Math.min(callerWaitMs, call.protocol.timeoutMs))
  }

  get remainingMs(): number {
    return this.#deadline.remainingMs
  }

  /** Starts the timer. A call that is answered at once never pays for one. */
  watch(): void {
    this.#deadline.watch()
  }

  /** The request has come whole. If it took its time, the handler's starts now. */
  onRequest(): void {
    if (this.#deadline.isWatched) this.waitFor('handler', true)
    this.#wait = 'handler'
  }

  /** With many messages, the caller's own wait bounds only the first. */
  waitFor(wait: Wait, isFirst = false): void {
    this.#wait = wait
    this.#movedBytes = 0
    this.#restart(isFirst)
    if (wait === 'handler-to-read') this.#reassureLater()
  }

  stop(): void {
    this.#deadline.clear()
    if (this.#reassureTimer !== undefined) clearTimeout(this.#reassureTimer)
  }

  onDeadline(): void {
    const wait = this.#wait
    const { sentBytes = 0, receivedBytes = 0 } = this.#replier.progress?.() ?? {}
    const movedBytes =
      wait === 'caller-to-read' ? sentBytes : wait === 'request' || wait === 'message' ? receivedBytes : 0
    const callerLeftMs = this.#callerLeftMs(false)
    if (movedBytes >= this.#movedBytes + MIN_PROGRESS_BYTES && callerLeftMs > 0) {
      this.#movedBytes = movedBytes
      return this.#restart(false)
    }
    const option = hasManyMessages(this.#call.protocol) ? ' (stallTimeoutMs)' : ''
    const reader = callerLeftMs > 0 && wait === 'caller-to-read' ? 'caller' : wait === 'handler-to-read' && 'handler'
    const elapsedMs = Math.round(performance.now() - this.startedAtMs)
    this.#call.onTimeout(
      reader
        ? `the ${reader} read nothing for ${this.#durationMs} ms${option}`
        : `the request passed its deadline after ${elapsedMs} ms`,
      wait === 'handler-to-read',
    )
  }

  get #durationMs(): number {
    const { timeoutMs, idleTimeoutMs = timeoutMs, stallTimeoutMs } = this.#call.protocol
    switch (this.#wait) {
      case 'message':
        return idleTimeoutMs
      case 'handler-to-read':
        // A handler that may be quiet for ever may also leave its requests unread.
        return idleTimeoutMs === Infinity ? Infinity : (stallTimeoutMs as number)
      case 'caller-to-read':
        return (
          stallTimeoutMs ??
          (this.#callerWaitMs === Infinity ? timeoutMs : Math.max(timeoutMs, DEFAULT_STALL_TIMEOUT_MS))
        )
      default:
        return timeoutMs
    }
  }

  #callerLeftMs(isFirst: boolean): number {
    if (hasManyMessages(this.#call.protocol)) return isFirst ? this.#callerWaitMs : Infinity
    return this.startedAtMs + this.#callerWaitMs - performance.now()
  }

  #restart(isFirst: boolean): void {
    this.#deadline.restart(Math.max(0, Math.min(this.#durationMs, this.#callerLeftMs(isFirst))))
  }

  /** A caller cannot see that its messages lie unread, and would take the pause for an idle call. */
  #reassureLater(): void {
    const { timeoutMs, idleTimeoutMs = timeoutMs } = this.#call.protocol
    const idleMs = Math.min(idleTimeoutMs, this.#callerWaitMs)
    if (this.#reassureTimer !== undefined || idleMs === Infinity) return
    const reassure = (): void => {
      this.#reassureTimer = undefined
      if (this.#wait !== 'handler-to-read') return
      this.#replier.reassure?.()
      this.#reassureLater()
    }
    this.#reassureTimer = backgroundTimeout(reassure, Math.max(MIN_REASSURE_MS, idleMs / 3))
  }
}
