import { type Token, Tokenizer, Type } from 'cborg'
import { Misfit, setMember, under } from './refusal.ts'
import { checkDepth, checkObjects, keyCounter, type TreeLimits } from './tree.ts'

const TOKEN_OPTIONS = { allowIndefinite: true, allowUndefined: true, allowBigInt: true, strictUtf8: true }
const MAX_BIGNUM_BYTES = 16

/**
 * Parses one CBOR value within `limits`. A map becomes an object if all its keys are strings, else a `Map`.
 * cborg finds the tokens; its own tree builder has no bounds and does not say where it failed.
 */
export function readCbor(bytes: Uint8Array, limits: TreeLimits): unknown {
  // A plain view: `slice` on a Buffer does not copy, and a short byte string would keep the whole message alive.
  const reader = new Reader(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length), limits)
  const tree = reader.value(reader.next(), 0)
  if (!reader.done()) throw new Misfit(`${bytes.length - reader.pos()} bytes follow the value`)
  return tree
}

class Reader extends Tokenizer {
  readonly #limits: TreeLimits
  readonly #countKey: () => void
  #objects = 0

  constructor(bytes: Uint8Array, limits: TreeLimits) {
    super(bytes, TOKEN_OPTIONS)
    this.#limits = limits
    this.#countKey = keyCounter(limits)
  }

  value({ type, value }: Token, depth: number): unknown {
    if (type === Type.break) throw new Misfit('a break code stands where a value belongs')
    if (type === Type.tag) return this.#bignum(value)
    if (type === Type.bytes) checkObjects(++this.#objects, this.#limits)
    if (type !== Type.array && type !== Type.map) return value
    checkDepth(depth, this.#limits)
    checkObjects(++this.#objects, this.#limits)
    return type === Type.array ? this.#array(value, depth + 1) : this.#map(value, depth + 1)
  }

  /** `length` is only the peer's claim, so nothing is allocated from it. It is infinite where a break code ends. */
  #array(length: number, depth: number): unknown[] {
    const items: unknown[] = []
    try {
      while (items.length < length) {
        const token = this.next()
        if (token.type === Type.break && length === Infinity) break
        items.push(this.value(token, depth))
      }
    } catch (thrown) {
      throw under(items.length, thrown)
    }
    return items
  }

  #map(length: number, depth: number): unknown {
    const record: Record<string, unknown> = {}
    let map: Map<unknown, unknown> | undefined
    for (let count = 0; count < length; count++) {
      const token = this.next()
      if (token.type === Type.break && length === Infinity) break
      const key = this.value(token, depth)
      if (typeof key !== 'string') {
        this.#countKey()
        map ??= new Map(Object.entries(record))
      }
      try {
        if (map ? map.has(key) : Object.hasOwn(record, key as string)) throw new Misfit('the key is repeated')
        const item = this.value(this.next(), depth)
        if (map) map.set(key, item)
        else setMember(record, key as string, item)
      } catch (thrown) {
        throw under(key, thrown)
      }
    }
    return map ?? record
  }

  #bignum(tag: number): bigint {
    if (tag !== 2 && tag !== 3) throw new Misfit(`tag ${tag} is not supported`)
    const { type, value } = this.next()
    if (type !== Type.bytes || value.length > MAX_BIGNUM_BYTES) {
      throw new Misfit(`a bignum must be a byte string of at most ${MAX_BIGNUM_BYTES} bytes`)
    }
    const magnitude = (value as Uint8Array).reduce((sum, byte) => (sum << 8n) | BigInt(byte), 0n)
    return tag === 2 ? magnitude : -1n - magnitude
  }
}
