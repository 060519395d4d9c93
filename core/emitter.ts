type Listener<Detail> = (detail: Detail) => void

/** Typed events that cost nothing while nobody listens. */
export class Emitter<Events> {
  #listeners: { [Name in keyof Events]?: Listener<Events[Name]>[] } = {}

  /** Calls `listener` for each event of that name, until the returned function is called. */
  on<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): () => void {
    // Lists are replaced, never changed, so a listener may add or remove others while it runs.
    const entry: Listener<Events[Name]> = (detail) => listener(detail)
    this.#listeners[name] = [...(this.#listeners[name] ?? []), entry]
    return () => {
      const rest = this.#listeners[name]?.filter((other) => other !== entry)
      this.#listeners[name] = rest?.length ? rest : undefined
    }
  }

  has(name: keyof Events): boolean {
    return this.#listeners[name] !== undefined
  }

  /** A listener that throws raises an uncaught error, as on an `EventTarget`, and leaves the emitting code whole. */
  emit<Name extends keyof Events>(name: Name, detail: Events[Name]): void {
    for (const listener of this.#listeners[name] ?? []) {
      try {
        listener(detail)
      } catch (error) {
        queueMicrotask(() => {
          throw error
        })
      }
    }
  }
}
