/** What `json()` and `cbor()` share: their options, and checking each message against its schema. */
import type { StandardSchemaV1 } from '@standard-schema/spec'
import { PeerlineError } from '../../core/errors.ts'
import type { Codec, Coder } from './codec.ts'
import { guarded, isRecord, Misfit } from './refusal.ts'
import type { Format, SerdeType } from './serde-type.ts'
import type { TreeLimits } from './tree.ts'

/** A Standard Schema for each kind of message (zod, valibot, arktype, `serde`…), and bounds on their shape. */
export interface StructuredOptions<Request, Response, Failure> extends Partial<TreeLimits> {
  request?: StandardSchemaV1<unknown, Request>
  response?: StandardSchemaV1<unknown, Response>
  /** For the protocol's own errors. */
  error?: StandardSchemaV1<unknown, Failure>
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
  const wrong = (message: string) => new PeerlineError('invalid-argument', `${syntax.format}(): ${message}`)
  const known = [...SHARED_OPTIONS, ...(syntax.ownOptions ?? [])]
  if (!isRecord(options as unknown) || '~standard' in options) throw wrong('give it { request, response }, or nothing')
  const stray = Object.keys(options).find((name) => !known.includes(name))
  if (stray !== undefined) throw wrong(`there is no option ${stray}; there are ${known.join(', ')}`)

  const { maxDepth = 128, maxObjects = 1_000_000 } = options
  if (!Number.isInteger(maxDepth) || maxDepth < 1 || maxDepth > 1000) throw wrong('maxDepth must be from 1 to 1000')
  if (!Number.isInteger(maxObjects) || maxObjects < 1) throw wrong('maxObjects must be a whole number above 0')
  const limits = { maxDepth, maxObjects }

  const coder = <Value>(name: string, schema?: StandardSchemaV1<unknown, Value>): Coder<Value> => {
    if (schema !== undefined && typeof schema?.['~standard']?.validate !== 'function') {
      throw wrong(`${name} must be a Standard Schema, such as one of zod or serde`)
    }
    const { toTree, fromTree } = conversions(schema, syntax.format)
    return guarded(syntax.format.toUpperCase(), {
      encode: (value) => syntax.write(toTree(value), limits),
      decode: (bytes) => fromTree(syntax.read(bytes, limits)),
    })
  }
  return {
    request: coder('request', options.request),
    response: coder('response', options.response),
    error: coder('error', options.error),
  }
}

interface Conversions<Value> {
  toTree(value: Value): unknown
  fromTree(tree: unknown): Value | Promise<Value>
}

function conversions<Value>(schema: StandardSchemaV1<unknown, Value> | undefined, format: Format): Conversions<Value> {
  if (schema === undefined) return { toTree: (value) => value, fromTree: (tree) => tree as Value }
  if ('~serde' in schema) {
    const form = (schema as SerdeType<Value>)['~serde']
    return { toTree: (value) => form.toTree(value, format), fromTree: (tree) => form.fromTree(tree, format) }
  }
  const standard = schema['~standard']
  return {
    // The value goes out as it was given, so that defaults and transforms apply once, at the receiver.
    toTree(value) {
      const outcome = standard.validate(value)
      // Encoding cannot wait, so an asynchronous schema judges only at the receiver.
      if (outcome instanceof Promise) outcome.catch(() => {})
      else accepted(outcome)
      return value
    },
    fromTree(tree) {
      const outcome = standard.validate(tree)
      return outcome instanceof Promise ? outcome.then(accepted) : accepted(outcome)
    },
  }
}

function accepted<Value>(outcome: StandardSchemaV1.Result<Value>): Value {
  if (!outcome.issues) return outcome.value
  const [first] = outcome.issues
  const more = outcome.issues.length > 1 ? ` (and ${outcome.issues.length - 1} more)` : ''
  const path = Array.from(first?.path ?? [], (step) => (typeof step === 'object' ? step.key : step))
  throw new Misfit(`${first?.message ?? 'the schema refuses it'}${more}`, path)
}
