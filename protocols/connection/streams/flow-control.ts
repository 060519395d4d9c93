import type { Stream } from '@libp2p/interface'
import type { AbstractStream } from '@libp2p/utils'
import { Uint8ArrayList } from 'uint8arraylist'
import { streamFailure } from './stream-failure.ts'

/** The most that a writer hands to the muxer at once, so that other streams get their turn in between. */
export const WRITE_CHUNK_BYTES = 256 * 1024

/** A reader tells its peer at most this often that it is still reading. */
export const READ_REPORT_INTERVAL_MS = 50

/** What Peerline's muxer adds to its streams. */
export interface MuxerExtras {
  /** Writes the connection's batch now, and not at the end of the task. */
  flush?(): void
  /** Tells the peer that the application has read more, so that it can tell a slow reader from one that has stopped. */
  reportRead?(): void
  /**
   * Makes the writer answerable for the link's pace, so that it can let small messages overtake large ones. The muxer
   * then counts the stream's bytes and holds none back. The function that this gives tells how many bytes of bulk data
   * may be written now. After it has given 0, `onRoom` is called when the stream's turn has come.
   */
  paceItself?(onRoom: () => void): () => number
  /** Called when this host closes the stream's connection on purpose. A stream that is still open afterwards is reset. */
  onConnectionClosing?(): void
  /** Called when the peer updates its window. */
  onPeerRead?(): void
}

/** Asks the peer to stop sending, or to go on. */
export function setReceiving(stream: Stream, isReceiving: boolean): void {
  if (stream.status !== 'open' || stream.remoteWriteStatus !== 'writable') return
  // yamux's `pause` holds back what is already on its way, and then aborts the stream when that is more than a buffer
  // which is smaller than its window. Withholding the window alone leaves the reader in charge of those bytes.
  if ('streamId' in stream) (stream as Stream as AbstractStream)[isReceiving ? 'sendResume' : 'sendPause']()
  else stream[isReceiving ? 'resume' : 'pause']()
}

/** Waits until the stream can take more. `Stream.onDrain` waits only the first time that it is called. */
export async function drained(stream: Stream): Promise<void> {
  while (stream.writeStatus === 'writable' && stream.writableNeedsDrain) {
    await new Promise<void>((resolve) => {
      const onEvent = (): void => {
        stream.removeEventListener('drain', onEvent)
        stream.removeEventListener('close', onEvent)
        resolve()
      }
      stream.addEventListener('drain', onEvent)
      stream.addEventListener('close', onEvent)
    })
  }
  if (stream.writeStatus !== 'writable') throw streamFailure(stream)
}

/** Writes the parts in order, at the pace of the reader. To bound or cancel the wait, abort the stream. */
export async function write(stream: Stream, ...parts: Uint8Array[]): Promise<void> {
  const rest = new Uint8ArrayList(...parts)
  while (rest.length > 0) {
    if (stream.writeStatus !== 'writable') throw streamFailure(stream)
    const chunk = rest.sublist(0, Math.min(rest.length, WRITE_CHUNK_BYTES))
    rest.consume(chunk.length)
    if (!stream.send(chunk)) await drained(stream)
  }
}
