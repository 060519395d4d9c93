import { checkTypes, NUMBER, type OptionKinds, STRING } from '../option-kinds.ts'

const MAX_CLOCK_SKEW_SECONDS = 60
const MIN_GOSSIP_INTERVAL_SECONDS = 300

/** Options of {@link checkTimestamp}. Times are Unix time in seconds. */
export interface TimestampOptions {
  /** The timestamp of the record already held for that overlay. */
  existing?: number
  /** Whether the record comes from its owner, the default, or from a third party. */
  source?: 'handshake' | 'gossip'
  now?: number
}

const OPTIONS: OptionKinds<TimestampOptions> = { existing: NUMBER, source: STRING, now: NUMBER }

/** Bee 2.8's rule for whether a record may replace the one that is held. */
export function checkTimestamp(
  timestamp: number,
  options: TimestampOptions = {},
): 'ok' | 'invalid' | 'in_future' | 'stale' | 'too_soon' {
  checkTypes('checkTimestamp', options, OPTIONS)
  const { existing, source = 'handshake', now = Math.floor(Date.now() / 1000) } = options
  if (!(timestamp > 0)) return 'invalid'
  if (timestamp > now + MAX_CLOCK_SKEW_SECONDS) return 'in_future'
  if (!existing) return 'ok'
  if (source === 'handshake') return timestamp < existing ? 'stale' : 'ok'
  if (timestamp <= existing) return 'stale'
  return timestamp <= existing + MIN_GOSSIP_INTERVAL_SECONDS ? 'too_soon' : 'ok'
}
