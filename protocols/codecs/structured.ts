/** What `json()` and `cbor()` share: their options, and checking each message against its schema. */

import type { StandardSchemaV1 } from '@standard-schema/spec'
import { PeerlineError } from '../../core/errors.ts'
import { checkTypes } from '../../core/option-kinds.ts'
import type { Codec, Coder } from './codec.ts'
import { guarded, isRecord } from './refusal.ts'
import { formOf, type Schema } from './serde-type.ts'
import { type Format, keyCounter, type TreeLimits, type TreeSettings } from './tree.ts'

/** A Standard Schema for each kind of message (zod, valibot, arktype, `serde`…), and bounds on their shape. */
export interface StructuredOptions<Request, Response, Failure, Input = unknown> extends Partial<TreeLimits> {
  request?: StandardSchemaV1<Input, Request>
  response?: Schema<Response>
  /** For the protocol's own errors. */
  error?: Schema<Failure>
  /** Sends only the fields that the schema keeps. By default a value goes out whole, with any field that it has. */
  stripUnknown?: boolean
}

/** What a caller may pass: the schema's input, in which a field with a default is optional, or its output. */
export type Sendable<Request, Input> = unknown extends Input
  ? Request
  : [Request] extends [Input]
    ? Input
    : Request | Input

/** One format's way between bytes and a tree of plain values. */
export interface Syntax {
  format: Format
  /** Options that this format takes beside the shared ones. */
  ownOptions?: string[]
  /** Whether bytes may be written as a string, and a string as bytes. */
  mixesTextAndBytes?: boolean
  write(tree: unknown, settings: TreeSettings): Uint8Array
  read(bytes: Uint8Array, settings: TreeSettings): unknown
}

const SHARED_OPTIONS = ['request', 'response', 'error', 'stripUnknown', 'maxDepth', 'maxObjects', 'maxNonStringKeys']

/** Builds the codec of a format from the user's options, which it checks. */
export function structuredCodec<Request, Response, Failure, Input>(
  syntax: Syntax,
  options: StructuredOptions<Request, Response, Failure, Input>,
): Required<Codec<Request, Response, Failure, Sendable<Request, Input>>> {
  const { format, mixesTextAndBytes } = syntax
  const wrong = (message: string) => new PeerlineError('invalid-argument', `${format}(): ${message}`)
  const known = [...SHARED_OPTIONS, ...(syntax.ownOptions ?? [])]
  if (!isRecord(options as unknown) || '~standard' in options) throw wrong('give it { request, response }, or nothing')
  checkTypes(`${format}()`, options, {})
  const stray = Object.keys(options).find((name) => !known.includes(name))
  if (stray !== undefined) throw wrong(`there is no option ${stray}; there are ${known.join(', ')}`)

  const { maxDepth = 128, maxObjects = 1_000_000, maxNonStringKeys = 10_000 } = options
  const limits = { maxDepth, maxObjects, maxNonStringKeys }
  for (const [name, limit] of Object.entries(limits)) {
    if (!Number.isInteger(limit) || limit < 1) throw wrong(`${name} must be a whole number above 0`)
  }
  if (maxDepth > 256) throw wrong('maxDepth must be at most 256')
  const { stripUnknown = false } = options
  if (typeof stripUnknown !== 'boolean') throw wrong('stripUnknown must be true or false')
  if (stripUnknown && !(options.request || options.response || options.error))
    throw wrong('stripUnknown needs a schema')
  const sending = { format, stripUnknown }

  const coder = <Value>(name: string, schema?: Schema<Value>): Coder<Value, unknown> => {
    const form = schema === undefined ? undefined : formOf(schema, `${format}(): ${name}`)
    const settings = { ...limits, hasSchema: schema !== undefined }
    return guarded<Value>(format.toUpperCase(), {
      encode: (value) => syntax.write(form ? form.toTree(value, sending) : value, settings),
      decode(bytes) {
        const tree = syntax.read(bytes, settings)
        return form ? form.fromTree(tree, { format, mixesTextAndBytes, countKey: keyCounter(limits) }) : (tree as Value)
      },
    })
  }
  return {
    request: coder('request', options.request),
    response: coder('response', options.response),
    error: coder('error', options.error),
  }
}
