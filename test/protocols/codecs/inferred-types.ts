/** Compiled, not run, by inferred-types.test.ts. */
import { type Duration, DurationSchema } from '@bufbuild/protobuf/wkt'
import { expectTypeOf } from 'vitest'
import { z } from 'zod'
import { cbor } from '../../../protocols/codecs/cbor.ts'
import type { Codec } from '../../../protocols/codecs/codec.ts'
import { json } from '../../../protocols/codecs/json.ts'
import { protobuf } from '../../../protocols/codecs/protobuf.ts'
import { serde } from '../../../protocols/codecs/serde.ts'

const request = serde.struct({
  id: serde.u64,
  name: z.string(),
  pair: serde.tuple(serde.u8, serde.option(serde.byteArray)),
  kind: serde.enum({ Ping: null, Say: serde.string }),
})
interface Request {
  id: bigint
  name: string
  pair: [number, Uint8Array | null]
  kind: 'Ping' | { Say: string }
}

expectTypeOf(cbor({ request, response: serde.unit })).toEqualTypeOf<Codec<Request, null, never>>()
expectTypeOf(json({ response: z.number(), error: z.literal('busy') })).toEqualTypeOf<Codec<unknown, number, 'busy'>>()
expectTypeOf(json<string, number>()).toEqualTypeOf<Codec<string, number, never>>()
expectTypeOf(protobuf(DurationSchema, DurationSchema)).toEqualTypeOf<Codec<Duration, Duration, never>>()
