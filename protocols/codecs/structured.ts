/** What `json()` and `cbor()` share: their options, and checking each message against its schema. */
import { PeerlineError } from '../../core/errors.ts'
import type { Codec, Coder } from './codec.ts'
import { guarded, isRecord } from './refusal.ts'
import { type Format, formOf, type Schema } from './serde-type.ts'
import { keyCounter, type TreeLimits } from './tree.ts'

/** A Standard Schema for each kind of message (zod, valibot, arktype, `serde`…), and bounds on their shape. */
export interface StructuredOptions<Request, Response, Failure> extends Partial<TreeLimits> {
  request?: Schema<Request>
  response?: Schema<Response>
  /** For the protocol's own errors. */
  error?: Schema<Failure>
}

/** One format's way between bytes and a tree of plain values. */
export interface Syntax {
  format: Format
  /** Options that this format takes beside the shared ones. */
  ownOptions?: string[]
  write(tree: unknown, limits: TreeLimits): Uint8Array
  read(bytes: Uint8Array, limits: TreeLimits): unknown
}

const SHARED_OPTIONS = ['request', 'response', 'error', 'maxDepth', 'maxObjects', 'maxNonStringKeys']

/** Builds the codec of a format from the user's options, which it checks. */
export function structuredCodec<Request, Response, Failure>(
  syntax: Syntax,
  options: StructuredOptions<Request, Response, Failure>,
): Required<Codec<Request, Response, Failure>> {
  const { format } = syntax
  const wrong = (message: string) => new PeerlineError('invalid-argument', `${format}(): ${message}`)
  const known = [...SHARED_OPTIONS, ...(syntax.ownOptions ?? [])]
  if (!isRecord(options as unknown) || '~standard' in options) throw wrong('give it { request, response }, or nothing')
  const stray = Object.keys(options).find((name) => !known.includes(name))
  if (stray !== undefined) throw wrong(`there is no option ${stray}; there are ${known.join(', ')}`)

  const { maxDepth = 128, maxObjects = 1_000_000, maxNonStringKeys = 10_000 } = options
  const limits = { maxDepth, maxObjects, maxNonStringKeys }
  for (const [name, limit] of Object.entries(limits)) {
    if (!Number.isInteger(limit) || limit < 1) throw wrong(`${name} must be a whole number above 0`)
  }
  if (maxDepth > 256) throw wrong('maxDepth must be at most 256')

  const coder = <Value>(name: string, schema?: Schema<Value>): Coder<Value> => {
    const form = schema === undefined ? undefined : formOf(schema, `${format}(): ${name}`)
    return guarded(format.toUpperCase(), {
      encode: (value) => syntax.write(form ? form.toTree(value, { format }) : value, limits),
      decode(bytes) {
        const tree = syntax.read(bytes, limits)
        return form ? form.fromTree(tree, { format, countKey: keyCounter(limits) }) : (tree as Value)
      },
    })
  }
  return {
    request: coder('request', options.request),
    response: coder('response', options.response),
    error: coder('error', options.error),
  }
}
