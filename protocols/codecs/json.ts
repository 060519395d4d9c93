import type { Codec } from './codec.ts'
import { readJson } from './json-read.ts'
import { writeJson } from './json-write.ts'
import { type StructuredOptions, structuredCodec } from './structured.ts'
import { fromUtf8, toUtf8 } from './utf8.ts'

/**
 * Messages are JSON, as rust-libp2p's `json` codec writes it. State the types, `json<Request, Response>()`, or give
 * schemas, which check every message and from which the types are inferred.
 */
export function json<Request = unknown, Response = unknown, Failure = never>(
  options: StructuredOptions<Request, Response, Failure> = {},
): Codec<Request, Response, Failure> {
  return structuredCodec(
    {
      format: 'json',
      write: (tree, limits) => toUtf8(writeJson(tree, limits)),
      read: (bytes, limits) => readJson(fromUtf8(bytes), limits),
    },
    options,
  )
}
