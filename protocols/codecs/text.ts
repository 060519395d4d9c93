import type { Codec } from './codec.ts'
import { expected, guarded } from './refusal.ts'
import { fromUtf8, toUtf8 } from './utf8.ts'

/** Messages are strings, in strict UTF-8: nothing is ever replaced or dropped. */
export function text(): Codec<string, string, string> {
  const coder = guarded<string>('text', {
    encode(value) {
      if (typeof value === 'string') return toUtf8(value)
      throw expected('a string', value)
    },
    decode: fromUtf8,
  })
  return { request: coder, response: coder, error: coder }
}
