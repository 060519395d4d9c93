import type { StandardSchemaV1 } from '@standard-schema/spec'
import { PeerlineError } from '../../core/errors.ts'
import { Misfit } from './refusal.ts'

/** The formats in which serde types differ. */
export type Format = 'json' | 'cbor'

/** Converts between a value and its tree in one format. Either way it throws a `Misfit` for the wrong shape. */
export interface Form<Value> {
  toTree(value: unknown, format: Format): unknown
  fromTree(tree: unknown, format: Format): Value
  /** For types that are not text: the tree that a JSON object key spells. */
  fromKey?(key: string): unknown
}

/** A Rust type as serde writes it: a Standard Schema that also decides the form on the wire. */
export interface SerdeType<Value> extends StandardSchemaV1<Value> {
  /** Internal; it may change in any release. */
  readonly '~serde': Form<Value>
}

/** The JavaScript value of a serde type. */
export type ValueOf<Type> = Type extends SerdeType<infer Value> ? Value : never

/** Makes a schema of a form: a value is valid if it can be written. */
export function serdeType<Value>(form: Form<Value>): SerdeType<Value> {
  const validate = (value: unknown): StandardSchemaV1.Result<Value> => {
    try {
      form.toTree(value, 'cbor')
      return { value: value as Value }
    } catch (thrown) {
      if (thrown instanceof Misfit) return { issues: [{ message: thrown.message, path: thrown.path }] }
      throw thrown
    }
  }
  return { '~standard': { version: 1, vendor: 'peerline', validate }, '~serde': form }
}

/** The form of a type that the user gave to a container, which `where` names in case it is no serde type. */
export function formOf<Value>(type: SerdeType<Value>, where: string): Form<Value> {
  const form = type?.['~serde']
  if (form === undefined) throw new PeerlineError('invalid-argument', `${where} needs a serde type, such as serde.u32`)
  return form
}
