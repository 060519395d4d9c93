/** A `Map` of at most `capacity` entries, which forgets the one that was set longest ago. */
export class RecentMap<Key, Value> extends Map<Key, Value> {
  readonly #capacity: number
  readonly #onEvict: ((key: Key, value: Value) => void) | undefined

  constructor(capacity: number, onEvict?: (key: Key, value: Value) => void) {
    super()
    this.#capacity = capacity
    this.#onEvict = onEvict
  }

  override set(key: Key, value: Value): this {
    this.delete(key)
    super.set(key, value)
    if (this.size > this.#capacity) {
      const [oldestKey, oldestValue] = this.entries().next().value as [Key, Value]
      this.delete(oldestKey)
      this.#onEvict?.(oldestKey, oldestValue)
    }
    return this
  }
}
