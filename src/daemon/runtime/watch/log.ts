import { backgroundTimeout } from '../../../../core/signals.ts'
import { ACCESS, type JournalEntry, type Level, type Subscriber } from './journal.ts'

/** Peers can cause warnings and moves at will, so each kind gets this many lines in a window, and then one that counts the rest. */
const MAX_WARNINGS = 10
const WINDOW_MS = 60_000

/** Writes a line for each entry that it is given. */
export class Log implements Subscriber {
  level: Level
  readonly isLog = true
  readonly #writeLine: (entry: JournalEntry) => void
  readonly #warnings = new Map<string, number>()

  constructor(level: Level, writeLine: (entry: JournalEntry) => void) {
    this.level = level
    this.#writeLine = writeLine
  }

  write(entry: JournalEntry): void {
    const isCapped = entry.level === 'warn' || entry.event.startsWith('session:')
    if (!isCapped || this.level === 'debug' || this.#admits(entry.event)) this.#writeLine(entry)
  }

  #admits(event: string): boolean {
    if (event === ACCESS) return true
    const count = (this.#warnings.get(event) ?? 0) + 1
    this.#warnings.set(event, count)
    if (count === 1) backgroundTimeout(() => this.#endWindow(event), WINDOW_MS)
    return count <= MAX_WARNINGS
  }

  #endWindow(event: string): void {
    const count = (this.#warnings.get(event) ?? 0) - MAX_WARNINGS
    this.#warnings.delete(event)
    if (count <= 0) return
    const message = `${count} more ${event} in the last minute`
    this.#writeLine({ time: new Date().toISOString(), level: 'warn', event: 'suppressed', message, count })
  }
}
