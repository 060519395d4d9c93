import type { ConnectionLimits, MultiaddrConnection } from '@libp2p/interface'
import type { AbstractMultiaddrConnection } from '@libp2p/utils'

/** These relays count both directions against one limit. The spec, go-libp2p and Peerline count each by itself. */
const COUNTS_BOTH_WAYS = /^(js|rust)-libp2p\b/

/**
 * What is left of a circuit's limits: the bytes in the direction that has fewer, and the seconds with their fraction.
 * The engine's own count adds the two directions up, and rounds the time up.
 */
export function trackAllowance(
  circuit: MultiaddrConnection,
  granted: ConnectionLimits | undefined,
  agentOfRelay: () => string | undefined,
): ConnectionLimits | undefined {
  if (granted === undefined) return undefined
  const { bytes, seconds } = granted
  const endsAt = Date.now() + (seconds ?? 0) * 1000
  const counted = circuit as AbstractMultiaddrConnection
  const { onData, sendData } = counted
  let receivedBytes = 0
  let sentBytes = 0
  counted.onData = (data) => {
    receivedBytes += data.byteLength
    onData.call(counted, data)
  }
  counted.sendData = (data) => {
    sentBytes += data.byteLength
    return sendData.call(counted, data)
  }
  return {
    get bytes() {
      if (bytes === undefined) return undefined
      const isShared = COUNTS_BOTH_WAYS.test(agentOfRelay() ?? '')
      const left = bytes - BigInt(isShared ? receivedBytes + sentBytes : Math.max(receivedBytes, sentBytes))
      return left > 0n ? left : 0n
    },
    get seconds() {
      return seconds === undefined ? undefined : Math.max(0, endsAt - Date.now()) / 1000
    },
  }
}
