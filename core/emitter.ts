import { invalidArgument } from './checks.ts'
import { contained } from './warnings.ts'

type Listener<Detail> = (detail: Detail) => void

/** Typed events that cost nothing while nobody listens. */
export class Emitter<Events> {
  #listeners: { [Name in keyof Events]?: Listener<Events[Name]>[] } = {}

  /** Calls `listener` for each event of that name, until the returned function is called. */
  on<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): () => void {
    if (typeof listener !== 'function') throw invalidArgument('a listener', 'a function', listener)
    const entry = contained(`a listener for ${String(name)}`, listener)
    // Lists are replaced, never changed, so a listener may add or remove others while it runs.
    this.#listeners[name] = [...(this.#listeners[name] ?? []), entry]
    return () => {
      const rest = this.#listeners[name]?.filter((other) => other !== entry)
      this.#listeners[name] = rest?.length ? rest : undefined
    }
  }

  has(name: keyof Events): boolean {
    return this.#listeners[name] !== undefined
  }

  /** A listener that throws or rejects gets a warning, and the others still run. */
  emit<Name extends keyof Events>(name: Name, detail: Events[Name]): void {
    for (const listener of this.#listeners[name] ?? []) listener(detail)
  }
}
