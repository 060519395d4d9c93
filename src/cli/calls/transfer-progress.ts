import { setTimeout as sleep } from 'node:timers/promises'
import type { Dial } from '../../daemon/model/schemas.ts'
import { showsProgress, withByteProgress } from '../shared/progress.ts'
import type { Caller } from './temporary-node.ts'

const POLL_MS = 250
/** Less than this is a handshake or a small call, for which only the time is shown. */
const MIN_SHOWN_BYTES = 64 * 1024

/** On a terminal, shows the bytes that pass between the caller and `target` while `work` runs. */
export async function withTransferProgress<Result>(
  { caller, target, doing, totalBytes }: { caller: Caller; target: Dial['target']; doing: string; totalBytes: number },
  work: () => Promise<Result>,
): Promise<Result> {
  if (!showsProgress()) return work()
  const count = (): Promise<number> => caller.traffic({ target }).then((t) => t.sentBytes + t.receivedBytes)
  // A daemon of the first release cannot count, and then only the time is shown.
  let countedBytes = await count().catch(() => 0)
  const done = new AbortController()
  const poll = async (advance: (bytes: number) => void): Promise<void> => {
    for (;;) {
      await sleep(POLL_MS, undefined, { signal: done.signal })
      const bytes = (await count()) - countedBytes
      if (bytes < MIN_SHOWN_BYTES) continue
      countedBytes += bytes
      advance(bytes)
    }
  }
  return withByteProgress(doing, totalBytes, (advance) => {
    // If the caller fails, so does `work`, and it tells why.
    poll(advance).catch(() => {})
    return work().finally(() => done.abort())
  })
}
