import type { StandardSchemaV1 } from '@standard-schema/spec'
import { PeerlineError } from '../../core/errors.ts'
import { Misfit } from './refusal.ts'

/** The formats in which serde types differ. */
export type Format = 'json' | 'cbor'

/** What holds for the conversion of one message. */
export interface Pass {
  format: Format
  /** When receiving: to be called for each key that is made from a JSON string into something else. */
  countKey?(): void
}

/** Converts between a value and its tree in one format. Either way it throws a `Misfit` for the wrong shape. */
export interface Form<Value> {
  toTree(value: unknown, pass: Pass): unknown
  fromTree(tree: unknown, pass: Pass): Value
  /** For types that are not text: the tree that a JSON object key spells. */
  fromKey?(key: string): unknown
}

/** A Rust type as serde writes it: a Standard Schema that also decides the form on the wire. */
export interface SerdeType<Value> extends StandardSchemaV1<Value> {
  /** Internal; it may change in any release. */
  readonly '~serde': Form<Value>
}

/** A schema of any library, by the value that it gives. */
export type Schema<Value> = StandardSchemaV1<unknown, Value>

/** The value that a schema gives. */
export type ValueOf<Type> = Type extends StandardSchemaV1 ? StandardSchemaV1.InferOutput<Type> : never

/** Makes a schema of a form: a value is valid if it can be written. */
export function serdeType<Value>(form: Form<Value>): SerdeType<Value> {
  const validate = (value: unknown): StandardSchemaV1.Result<Value> => {
    try {
      form.toTree(value, { format: 'cbor' })
      return { value: value as Value }
    } catch (thrown) {
      if (thrown instanceof Misfit) return { issues: [{ message: thrown.message, path: thrown.path }] }
      throw thrown
    }
  }
  return { '~standard': { version: 1, vendor: 'peerline', validate }, '~serde': form }
}

/** The form of any Standard Schema. One from another library checks the tree and leaves its wire form open. */
export function formOf<Value>(schema: Schema<Value>, where: string): Form<Value | Promise<Value>> {
  if (typeof schema?.['~standard']?.validate !== 'function') {
    throw new PeerlineError('invalid-argument', `${where} must be a Standard Schema, such as one of serde or zod`)
  }
  if (isSerdeType(schema)) return schema['~serde']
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

/** Whether `schema` decides its own wire form. */
export function isSerdeType<Value>(schema: Schema<Value> | undefined): schema is SerdeType<Value> {
  return schema !== undefined && '~serde' in schema
}

function accepted<Value>(outcome: StandardSchemaV1.Result<Value>): Value {
  if (!outcome.issues) return outcome.value
  const [first] = outcome.issues
  const more = outcome.issues.length > 1 ? ` (and ${outcome.issues.length - 1} more)` : ''
  const path = Array.from(first?.path ?? [], (step) => (typeof step === 'object' ? step.key : step))
  throw new Misfit(`${first?.message ?? 'the schema refuses it'}${more}`, path)
}
