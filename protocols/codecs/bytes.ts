import type { Codec } from './codec.ts'
import { expected, guarded } from './refusal.ts'

/** Messages are raw bytes. Nothing is copied, so leave an array unchanged until its call has settled. */
export function bytes(): Codec<Uint8Array, Uint8Array, Uint8Array> {
  const coder = guarded<Uint8Array>('bytes', {
    encode(value) {
      if (value instanceof Uint8Array) return value
      throw expected('a Uint8Array', value)
    },
    decode: (message) => message,
  })
  return { request: coder, response: coder, error: coder }
}
