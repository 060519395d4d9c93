import { Readable } from 'node:stream'
import type { Journal, JournalEntry, Level } from '../runtime/watch/journal.ts'

/** A client that falls this far behind is cut off, so that it knows that it has missed events. */
const MAX_BACKLOG_BYTES = 1024 * 1024

/** The journal from now on, a line of JSON for each entry, up to the daemon's last. */
export function eventStream(journal: Journal, level: Level): Readable {
  const lines = new Readable({ highWaterMark: MAX_BACKLOG_BYTES, read() {} })
  const write = (entry: JournalEntry): void => {
    if (!lines.push(`${JSON.stringify(entry)}\n`)) lines.destroy()
    else if (entry.event === 'stopped') finish()
  }
  const unfollow = journal.follow({ level, write })
  const finish = (): void => {
    unfollow()
    lines.push(null)
  }
  return lines.once('close', unfollow)
}
