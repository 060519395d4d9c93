import { printable } from '../../../../core/printable.ts'

export const LEVELS = ['debug', 'info', 'warn', 'error'] as const
export type Level = (typeof LEVELS)[number]

/** The event of a change in who gets in. Only the operator can cause it, and the log never leaves it out. */
export const ACCESS = 'access'

const MAX_MESSAGE_CHARS = 2000
/** One that is no part of an address. */
const PEER_ID = /(?<![\w/])\w{46,}/g

/** One thing that happened: a line of the log, and of the stream of events. It never holds a body or a secret. */
export interface JournalEntry {
  time: string
  level: Level
  event: string
  message: string
  [field: string]: unknown
}

/** A listener, and the least level that it wants. That may be changed at any time. */
export interface Subscriber {
  level: Level
  /** It gets the warnings of {@link Journal.warnOfAccess} whatever its level. */
  readonly isLog?: boolean
  write(entry: JournalEntry): void
}

/** Passes a daemon's events to its subscribers. */
export class Journal {
  /** Members' names by their ids. An entry shows the name beside each id. */
  names: ReadonlyMap<string, string> = new Map()
  readonly #subscribers = new Set<Subscriber>()

  /** Calls the subscriber until the returned function is called. */
  follow(subscriber: Subscriber): () => void {
    this.#subscribers.add(subscriber)
    return () => this.#subscribers.delete(subscriber)
  }

  /** Lets a hot path skip making an entry that nobody would read. */
  wants(level: Level): boolean {
    for (const subscriber of this.#subscribers) if (reaches(level, subscriber)) return true
    return false
  }

  record(level: Level, event: string, message: string, fields: object = {}): void {
    const readers = [...this.#subscribers].filter((each) => reaches(level, each) || (each.isLog && event === ACCESS))
    if (readers.length === 0) return
    const time = new Date().toISOString()
    const member = this.names.get((fields as { peer?: string }).peer ?? '')
    const named = message.replace(PEER_ID, (id) => (this.names.has(id) ? `${this.names.get(id)} (${id})` : id))
    const entry = {
      time,
      level,
      event,
      message: printable(named, MAX_MESSAGE_CHARS),
      ...(member && { member }),
      ...fields,
    }
    for (const reader of readers) reader.write(entry)
  }

  warnOfAccess(messages: string[]): void {
    for (const message of messages) this.record('warn', ACCESS, message)
  }
}

const reaches = (level: Level, subscriber: Subscriber): boolean =>
  LEVELS.indexOf(level) >= LEVELS.indexOf(subscriber.level)
