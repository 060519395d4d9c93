import type { ClearableSignal } from '@libp2p/interface'

const clear = (): void => {}

/**
 * Marks the signal of a listener that closes the socket itself at `handshakeTimeoutMs`. A handshake ends when its socket
 * does, so it then needs no timer of its own and need not watch the signal.
 */
export const withOwnDeadline = (signal: AbortSignal): ClearableSignal => Object.assign(signal, { clear })

export const hasOwnDeadline = (signal?: Partial<ClearableSignal>): signal is ClearableSignal => signal?.clear === clear
