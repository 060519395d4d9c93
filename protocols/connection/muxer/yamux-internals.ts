/** What is used of `@libp2p/yamux` beyond its published types. The dependency is pinned for it. */
import type { StreamMuxer } from '@libp2p/interface'
import type { AbstractStream } from '@libp2p/utils'
import type { Frame } from './frames.ts'

export const STATE_INIT = 0
export const STATE_SYN_RECEIVED = 2
export const STATE_ESTABLISHED = 3
export const STATE_PAUSED = 5

export interface YamuxStream extends AbstractStream {
  streamId: number
  state: number
  sendWindowCapacity: number
  recvWindow: number
  recvWindowCapacity: number
  sendFrame(header: Frame['header']): boolean
  sendWindowUpdate(): void
  handleWindowUpdate(frame: Frame): void
}

export interface Yamux extends StreamMuxer {
  nextStreamID: number
  numInboundStreams: number
  numOutboundStreams: number
  readonly maxInboundStreams: number
  handleFrame(frame: Frame): void
  _newStream(id: number, state: number, direction: 'inbound' | 'outbound'): YamuxStream
  /** Takes the stream off `streams` when it closes. */
  cleanUpStream(stream: YamuxStream): void
}
