/** The yamux frame: https://github.com/libp2p/specs/blob/master/yamux/README.md */

export const HEADER_BYTES = 12
export const TYPE_DATA = 0
export const TYPE_WINDOW_UPDATE = 1
export const TYPE_PING = 2
export const TYPE_GO_AWAY = 3
export const FLAG_SYN = 0b0001
export const FLAG_ACK = 0b0010
export const FLAG_FIN = 0b0100
export const FLAG_RST = 0b1000
/** What each end may send on a new stream before it is granted more. */
export const FIRST_WINDOW_BYTES = 256 * 1024
/** The most that one TLS record holds. */
export const RECORD_BYTES = 16 * 1024

export interface Frame {
  header: { type: number; flag: number; streamID: number; length: number }
  data?: Uint8Array
}
