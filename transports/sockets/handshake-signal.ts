import type { ClearableSignal } from '@libp2p/interface'

const clear = (): void => {}

/** Marks the signal of a listener that enforces `handshakeTimeoutMs` itself, so that the upgrader adds no second timer. */
export const withOwnDeadline = (signal: AbortSignal): ClearableSignal => Object.assign(signal, { clear })

export const hasOwnDeadline = (signal?: Partial<ClearableSignal>): signal is ClearableSignal => signal?.clear === clear
