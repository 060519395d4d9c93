import { printable } from '../../../core/printable.ts'

export const LEVELS = ['debug', 'info', 'warn', 'error'] as const
export type Level = (typeof LEVELS)[number]

const MAX_MESSAGE_CHARS = 2000

/** One thing that happened: a line of the log, and of the stream of events. It never holds a body or a secret. */
export interface JournalEntry {
  time: string
  level: Level
  event: string
  message: string
  [field: string]: unknown
}

/** A listener, and the least level that it wants. That may be changed at any time. */
export interface Follower {
  level: Level
  write(entry: JournalEntry): void
}

/** Tells what a daemon does to whoever follows it. */
export class Journal {
  readonly #followers = new Set<Follower>()

  /** Calls the follower until the returned function is called. */
  follow(follower: Follower): () => void {
    this.#followers.add(follower)
    return () => this.#followers.delete(follower)
  }

  /** Lets a hot path skip making an entry that nobody would read. */
  wants(level: Level): boolean {
    for (const follower of this.#followers) if (reaches(level, follower)) return true
    return false
  }

  record(level: Level, event: string, message: string, fields: object = {}): void {
    if (!this.wants(level)) return
    const time = new Date().toISOString()
    const entry = { time, level, event, message: printable(message, MAX_MESSAGE_CHARS), ...fields }
    for (const follower of this.#followers) if (reaches(level, follower)) follower.write(entry)
  }
}

const reaches = (level: Level, follower: Follower): boolean => LEVELS.indexOf(level) >= LEVELS.indexOf(follower.level)
