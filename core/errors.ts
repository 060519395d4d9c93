/** Why something failed. The set is closed, so a `switch` over it can be exhaustive. */
export type ErrorCode =
  /** An option or argument is of the wrong type or out of range. */
  | 'invalid-argument'
  /** A multiaddr, peer id or underlay list is malformed. */
  | 'invalid-address'
  /** Text or bytes are not valid in the encoding that was asked for. */
  | 'invalid-encoding'
  /** A signed address is malformed, forged, stale, or for another network or peer. */
  | 'invalid-record'
  /** A configuration file or variable is wrong. */
  | 'invalid-config'
  /** A key, peer list or certificate could not be read or written. */
  | 'storage'
  /** Another live process uses the same home folder. */
  | 'home-locked'
  /** An address could not be bound. */
  | 'listen-failed'
  /** No address of the peer led to a connection. `cause` is an `AggregateError` with an error for each address. */
  | 'dial-failed'
  /** The peer that answered holds another key than the one asked for. */
  | 'wrong-peer'
  /** The peer speaks none of the protocol's ids. */
  | 'unsupported-protocol'
  /** The deadline passed. */
  | 'timeout'
  /** The caller's signal was aborted. */
  | 'aborted'
  /** The connection ended before the exchange did. */
  | 'connection-closed'
  /** A relay ended the connection at its limit of time or bytes. */
  | 'relay-limit'
  /** A message is over a size limit. */
  | 'too-large'
  /** A message does not decode, or fails its schema. */
  | 'undecodable'
  /** The peer ended the exchange without a reply: its handler failed, or it gave no reason. */
  | 'no-response'
  /** The peer does not allow this caller, or a token is wrong. */
  | 'refused'
  /** A limit on concurrent calls, rate or buffered bytes is reached. */
  | 'throttled'
  /** The handler answered with the protocol's own error, which is in `data`. */
  | 'application'
  /** The host is closed or closing. */
  | 'host-closed'
  /** A step of obtaining a certificate failed. */
  | 'autotls'

/** What a {@link PeerlineError} can carry beside its code and message. */
export interface ErrorDetails {
  cause?: unknown
  /** For requests: `false` only where the peer's handler certainly did not run. */
  mayHaveRun?: boolean
  /** For `application`: the handler's error value. Other codes may put machine-readable facts here. */
  data?: unknown
}

const brand = Symbol.for('peerline.error')

/** The one error that Peerline throws. Tell failures apart by `code`. */
export class PeerlineError extends Error {
  override readonly name = 'PeerlineError'
  readonly code: ErrorCode
  /** Set on failed requests: `false` only where the peer's handler certainly did not run. */
  declare readonly mayHaveRun?: boolean
  /** For `application`: the handler's error value. */
  declare readonly data?: unknown

  constructor(code: ErrorCode, message: string, { cause, mayHaveRun, data }: ErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause })
    this.code = code
    if (mayHaveRun !== undefined) this.mayHaveRun = mayHaveRun
    if (data !== undefined) this.data = data
    Object.defineProperty(this, brand, { value: true })
  }

  /** Keeps `instanceof` right when two copies of the package are installed. */
  static override [Symbol.hasInstance](value: unknown): value is PeerlineError {
    return typeof value === 'object' && value !== null && brand in value
  }
}

/** The message of anything that can be thrown. */
export function messageOf(thrown: unknown): string {
  try {
    if (thrown instanceof AggregateError && thrown.message === '') return thrown.errors.map(messageOf).join('; ')
    return String(thrown instanceof Error ? thrown.message : thrown)
  } catch {
    return 'a value that cannot be shown as text'
  }
}

/** Converts a dependency's error at the boundary. A `PeerlineError` passes unchanged. */
export function toPeerlineError(thrown: unknown, code: ErrorCode, context: string): PeerlineError {
  if (thrown instanceof PeerlineError) return thrown
  return new PeerlineError(code, `${context}: ${messageOf(thrown)}`, { cause: thrown })
}

/** The error for a size limit. It names the option and both numbers. */
export function tooLarge(what: string, bytes: number, option: string, limitBytes: number): PeerlineError {
  return new PeerlineError('too-large', `${what} has ${bytes} bytes or more, and ${option} is ${limitBytes}`)
}
