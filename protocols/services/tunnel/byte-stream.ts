import type { PeerId } from '@libp2p/interface'
import type { PeerlineError } from '../../../core/errors.ts'

/**
 * Bytes both ways between two peers, each way at the pace of its reader. The two ways end separately. Its user has one
 * read and one write running at most, and either reads to the end and calls `end`, or calls `abort`.
 */
export interface ByteStream {
  readonly peer: PeerId
  /** Gives `undefined` only if the peer has called `end`. A stream that was cut rejects. */
  read(): Promise<Uint8Array | undefined>
  /** The bytes must stay unchanged afterwards. */
  write(chunk: Uint8Array): Promise<void>
  /** Ends this way, and leaves the other open. */
  end(): Promise<void>
  /** For after the last read. It resolves when both ways have ended, and rejects if the stream is cut before that. */
  untilClosed(): Promise<void>
  abort(error: PeerlineError): void
}
