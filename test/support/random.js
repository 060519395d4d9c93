import { createHash } from 'node:crypto'

/** A small seeded generator (sfc32). The same `name` always gives the same draws. */
export function createRandom(...name) {
  const digest = createHash('sha256').update(name.join(' ')).digest()
  let [a, b, c, d] = [0, 4, 8, 12].map((offset) => digest.readInt32BE(offset))
  function fraction() {
    const sum = (a + b + d++) | 0
    a = b ^ (b >>> 9)
    b = (c + (c << 3)) | 0
    c = (((c << 21) | (c >>> 11)) + sum) | 0
    return (sum >>> 0) / 2 ** 32
  }
  const below = (count) => Math.floor(fraction() * count)
  return {
    below,
    chance: (probability) => fraction() < probability,
    pick: (items) => items[below(items.length)],
    bytes: (count) => Buffer.from(Array.from({ length: count }, () => below(256))),
    /** From 1 to `most` results of `make`. */
    some: (most, make) => Array.from({ length: 1 + below(most) }, (_, index) => make(index)),
  }
}
