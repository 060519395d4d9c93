import type { Duplex } from 'node:stream'
import { finished } from 'node:stream/promises'
import { toPeerlineError } from '../../../core/errors.ts'
import { untilAborted } from '../../../core/signals.ts'
import type { ByteStream } from './byte-stream.ts'

export interface SpliceOptions {
  signal?: AbortSignal
  /** Grows by what is sent to the peer and received from it. */
  traffic?: { sentBytes: number; receivedBytes: number }
}

/**
 * Carries bytes both ways, each at the pace of its reader, until both have ended. The end of one way is passed on and
 * leaves the other open, so `local` must allow half-open use. After a failure the stream is aborted, and the caller
 * should reset `local`, lest a cut transfer pass for a whole one.
 */
export async function splice(
  stream: Omit<ByteStream, 'peer'>,
  local: Duplex,
  options: SpliceOptions = {},
): Promise<void> {
  const { signal, traffic = { sentBytes: 0, receivedBytes: 0 } } = options
  const send = async (): Promise<void> => {
    for await (const chunk of local.iterator({ destroyOnReturn: false })) {
      await stream.write(chunk)
      traffic.sentBytes += chunk.length
    }
    await stream.end()
  }
  const receive = async (): Promise<void> => {
    for (let chunk = await stream.read(); chunk !== undefined; chunk = await stream.read()) {
      traffic.receivedBytes += chunk.length
      await put(local, chunk)
    }
    await finished(local.end(), { readable: false })
    // With nothing left to read, only this notices a stream that breaks while the local end is silent.
    await stream.untilClosed()
  }
  try {
    await untilAborted(Promise.all([send(), receive()]), signal)
  } catch (thrown) {
    const error = toPeerlineError(thrown, 'connection-closed', 'the tunnel broke')
    stream.abort(error)
    throw error
  }
}

function put(local: Duplex, chunk: Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => local.write(chunk, (error) => (error ? reject(error) : resolve())))
}
