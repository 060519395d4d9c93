const PART = Buffer.alloc(64 * 1024, 1)

/** `count` bytes, in parts of 64 KiB. */
export function* parts(count) {
  for (let leftBytes = count; leftBytes > 0; leftBytes -= PART.length) yield PART.subarray(0, leftBytes)
}
