import { durationOrInfinity, oneOf, wholeNumber } from '../../../core/checks.ts'
import { checkOptions } from '../../../core/known-names.ts'
import { NUMBER, type OptionKinds, objectWith, SIGNAL, STRING } from '../../../core/option-kinds.ts'
import { checkMetadata, type Metadata } from './metadata.ts'

/** Options of one request. */
export interface RequestOptions {
  /** Cancels the request, and with a Peerline peer its handler. */
  signal?: AbortSignal
  /** In place of the protocol's. Retries fall within it. */
  timeoutMs?: number
  /** In place of the protocol's, for a call with many messages. */
  idleTimeoutMs?: number
  /** Further attempts after a transient failure, if the call cannot have run or is idempotent. Default 0. */
  retries?: number
  /** What to do at the peer's limits: queue until the deadline (the default), or fail with `throttled`. */
  whenThrottled?: 'wait' | 'fail'
  /** Strings for the handler, at most 8 KiB as JSON. They are left out where the wire cannot carry them. */
  metadata?: Readonly<Record<string, string | undefined>>
}

export const REQUEST_OPTIONS: OptionKinds<RequestOptions> = {
  signal: SIGNAL,
  timeoutMs: NUMBER,
  idleTimeoutMs: NUMBER,
  retries: NUMBER,
  whenThrottled: STRING,
  metadata: objectWith({}, 'a plain object of strings'),
}

/** {@link RequestOptions} that have been checked. */
export interface CallSettings extends RequestOptions {
  metadata?: Metadata
}

export const NO_SETTINGS: CallSettings = Object.freeze({})

export function readRequestOptions(options: RequestOptions | undefined): CallSettings {
  if (options === undefined) return NO_SETTINGS
  checkOptions('a request', options, REQUEST_OPTIONS)
  const { signal, timeoutMs, idleTimeoutMs, retries, whenThrottled, metadata } = options
  if (timeoutMs !== undefined) wholeNumber('timeoutMs', timeoutMs)
  if (idleTimeoutMs !== undefined) durationOrInfinity('idleTimeoutMs', idleTimeoutMs)
  if (retries !== undefined) wholeNumber('retries', retries, 0, 100)
  if (whenThrottled !== undefined) oneOf('whenThrottled', whenThrottled, ['wait', 'fail'])
  const checked = metadata === undefined ? undefined : checkMetadata(metadata)
  return { signal, timeoutMs, idleTimeoutMs, retries, whenThrottled, metadata: checked }
}
