/** What `json()` and `cbor()` share: their options, and checking each message against its schema. */
import { PeerlineError } from '../../core/errors.ts'
import type { Codec, Coder } from './codec.ts'
import { guarded, isRecord } from './refusal.ts'
import { type Format, formOf, type Schema } from './serde-type.ts'
import type { TreeLimits } from './tree.ts'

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

const SHARED_OPTIONS = ['request', 'response', 'error', 'maxDepth', 'maxObjects']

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

  const { maxDepth = 128, maxObjects = 1_000_000 } = options
  if (!Number.isInteger(maxDepth) || maxDepth < 1 || maxDepth > 256) throw wrong('maxDepth must be from 1 to 256')
  if (!Number.isInteger(maxObjects) || maxObjects < 1) throw wrong('maxObjects must be a whole number above 0')
  const limits = { maxDepth, maxObjects }

  const coder = <Value>(name: string, schema?: Schema<Value>): Coder<Value> => {
    const form = schema === undefined ? undefined : formOf(schema, `${format}(): ${name}`)
    return guarded(format.toUpperCase(), {
      encode: (value) => syntax.write(form ? form.toTree(value, format) : value, limits),
      decode(bytes) {
        const tree = syntax.read(bytes, limits)
        return form ? form.fromTree(tree, format) : (tree as Value)
      },
    })
  }
  return {
    request: coder('request', options.request),
    response: coder('response', options.response),
    error: coder('error', options.error),
  }
}
