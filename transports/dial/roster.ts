import { closest } from '../../core/spelling.ts'
import { parseTarget, peerOf, type Target } from './target.ts'

/** In a list of peers, this word stands for every member. */
export const ALL_MEMBERS = 'members'

/** Whether text has the form of a member's name, in any case. No peer id, address or ticket has that form. */
export const isName = (text: unknown): text is string => typeof text === 'string' && /^[a-z][\w-]{0,31}$/i.test(text)

/** How a list of peers holds an entry: as a name in lower case, or else as a peer id. */
export function keyOfPeer(entry: Target): string {
  const trimmed = typeof entry === 'string' ? entry.trim() : entry
  return isName(trimmed) ? trimmed.toLowerCase() : `${peerOf(trimmed)}`
}

/** The names that a host has given to peers, for all that takes a name. `host.members` keeps it up to date. */
export class Roster {
  readonly idsByName = new Map<string, string>()
  readonly namesById = new Map<string, string>()
  /** The names that any list has held. A peer cannot choose one of them for itself. */
  readonly listedNames = new Set<string>()
  /** The entries of the host's `deny`. */
  denied?: ReadonlySet<string>
  /** The members' ids. It is unset by each change, and then made again. */
  ids: string[] | undefined
  /** Whether an invitation for the name is open, or without a name whether any is. */
  isInvited?: (name?: string) => boolean
  onAdd?: (id: string) => void

  /** Gives the id for a member's name, and any other target as it is. */
  unalias(target: Target): Target {
    if (typeof target !== 'string' || !isName(target.trim())) return target
    const name = keyOfPeer(target)
    const id = this.idsByName.get(name)
    if (id !== undefined) return id
    try {
      return parseTarget(target) && target
    } catch (error) {
      ;(error as Error).message += this.#suggestion(name)
      throw error
    }
  }

  /** Whether a list of {@link keyOfPeer} holds the peer now. */
  matches(list: ReadonlySet<string>, id: string): boolean {
    const name = this.namesById.get(id)
    return list.has(id) || (name !== undefined && (list.has(name) || list.has(ALL_MEMBERS)))
  }

  /** Notes the names in a list that is put to use, and gives a warning for each that nobody has or is invited to. */
  review(list: Iterable<string>): string[] {
    return [...list].filter(isName).flatMap((name) => {
      this.listedNames.add(name)
      if (name === ALL_MEMBERS || this.idsByName.has(name) || this.isInvited?.(name)) return []
      return `no member is named "${name}", so it matches nobody${this.#suggestion(name)}`
    })
  }

  #suggestion(name: string): string {
    const likely = closest(name, [...this.idsByName.keys(), ALL_MEMBERS])
    return likely && likely !== name ? `. Did you mean "${likely}"?` : ''
  }
}
