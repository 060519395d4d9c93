import type { Connection } from '@libp2p/interface'
import type { PeerlineError } from '../../../../core/errors.ts'
import { withTimeout } from '../../../../core/signals.ts'
import { refuseStream } from '../../../../protocols/connection/muxer/endings.ts'

const CLOSE_MS = 1000

/** Ends all that a connection carries at once, and then closes it gently enough for the peer to learn why. */
export async function dismiss(connection: Connection, error: PeerlineError): Promise<void> {
  for (const stream of [...connection.streams]) refuseStream(stream, error)
  await withTimeout('closing', CLOSE_MS, undefined, (signal) => connection.close({ signal })).catch(() =>
    connection.abort(error),
  )
}
