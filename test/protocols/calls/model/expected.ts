/** The model: how each call of an action ends when its connection lasts. It knows nothing of wires. */
import { MAX_REQUEST_BYTES, MAX_RESPONSE_BYTES, PROTOCOL_COUNT } from './programs.ts'

export const ABORT_LIMIT = 10
export const SLOW_READS = 60
export const CLOSING_CALLERS = 8

const FATES = {
  'answered early': '1 messages',
  unhandled: 'unsupported-protocol',
  refused: 'refused',
  undialable: 'dial-failed',
  'aborted before': 'aborted',
}

const repeat = (count, outcome) => Array(count).fill(outcome)

const MODELS = {
  burst({ protocol, count, requestBytes, replyBytes }, { unhandled }) {
    if (requestBytes > MAX_REQUEST_BYTES) return repeat(count, 'too-large')
    if (protocol === unhandled) return repeat(count, 'unsupported-protocol')
    return repeat(count, replyBytes > MAX_RESPONSE_BYTES ? 'too-large' : 'ok')
  },
  spread: ({ count }, { unhandled }) =>
    Array.from({ length: PROTOCOL_COUNT }, (_, protocol) =>
      repeat(count, protocol === unhandled ? 'unsupported-protocol' : 'ok'),
    ).flat(),
  abort: ({ count }) => repeat(count, 'aborted'),
  retry: ({ failures, retries, idempotent }) => [failures <= (idempotent ? retries : 0) ? 'ok' : 'no-response'],
  stream({ count, replyBytes, leaveAfter }) {
    if (count > 0 && replyBytes > MAX_RESPONSE_BYTES) return ['too-large']
    return [`${Math.min(count, leaveAfter ?? count)} messages`]
  },
  upload({ count, requestBytes, endsWith }) {
    if (count > 0 && requestBytes > MAX_REQUEST_BYTES) return ['too-large']
    return [endsWith === 'end' ? `${count} messages` : 'aborted']
  },
  slowReader: () => [`${SLOW_READS} messages, still served`],
  setLimits: () => [],
  source({ count, thenIt, fate }) {
    if (fate === 'served') return [thenIt === 'ends' ? `${count} messages` : 'aborted']
    return [FATES[fate]]
  },
  missingFile: () => ['aborted'],
  subscription: () => ['left'],
  interceptor: ({ shape, does }) => [
    does === 'answers meanwhile' || (does === 'repeats' && shape === 'single') ? 'ok' : 'failed',
  ],
  slowUploads: ({ count }) => repeat(count, 'ok'),
  closing: ({ isGraceful }) => repeat(CLOSING_CALLERS, isGraceful ? 'lost nothing' : 'failed'),
}

export const expectedOutcomes = (action, round) => MODELS[action.kind](action, round)
