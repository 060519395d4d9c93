import type { Connection, Stream } from '@libp2p/interface'
import { toPeerlineError } from '../../../core/errors.ts'
import { write } from '../../connection/streams/flow-control.ts'
import { blameRelay, streamFailure } from '../../connection/streams/stream-failure.ts'
import { StreamReader } from '../../connection/streams/stream-reader.ts'
import type { ByteStream } from './byte-stream.ts'

/** Bytes on a libp2p stream with no header, as in Kubo's `p2p listen` and `p2p forward`. It ends with its connection. */
export function rawStream(stream: Stream, connection: Connection, reader = new StreamReader(stream)): ByteStream {
  let hasEnded = false
  const fail = (thrown: unknown): never => {
    throw blameRelay(toPeerlineError(thrown, 'connection-closed', 'the tunnel broke'), connection)
  }
  return {
    peer: connection.remotePeer,
    read: async () => Promise.resolve(reader.read()).catch(fail),
    write: (chunk) => write(stream, chunk).catch(fail),
    end() {
      hasEnded = true
      return stream.close().catch(fail)
    },
    async untilClosed() {
      if (stream.status === 'open') await new Promise((resolve) => stream.addEventListener('close', resolve))
      if (!hasEnded) fail(streamFailure(stream))
    },
    abort: (error) => stream.abort(error),
  }
}
