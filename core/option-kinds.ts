/** Checks the types of options at run time. Ranges and formats are checked where a value is read. */
import { PeerlineError } from './errors.ts'

/** Is told of an option that `kinds` lacks. `path` leads to the object that has it. */
export type OnUnknown = (name: string, value: unknown, kinds: object, path: string) => void

/** The values that one option may have. */
export interface Kind<Value> {
  /** Completes "… must be". */
  wanted: string
  fits(value: unknown): boolean
  /** Checks what lies within a value that fits. */
  within?(value: never, name: string, onUnknown?: OnUnknown): void
  /** Never set. It makes the compiler report a kind that would refuse a value of its option's type. */
  covers?: (value: Value) => void
}

/** The kind of every option of `Options`, so the compiler reports a table that has drifted from its type. */
export type OptionKinds<Options> = { readonly [Name in keyof Required<Options>]: Kind<NonNullable<Options[Name]>> }

type Kinds = Readonly<Record<string, Kind<never>>>
type ValueOf<Each> = Each extends Kind<infer Value> ? Value : never
type ObjectOf<Members> = object & { [Name in keyof Members]?: ValueOf<Members[Name]> }

const ofType = (type: string, wanted = `a ${type}`) => ({ wanted, fits: (value: unknown) => typeof value === type })

export const BOOLEAN: Kind<boolean> = ofType('boolean', 'true or false')
export const NUMBER: Kind<number> = ofType('number')
export const STRING: Kind<string> = ofType('string')
export const FUNCTION: Kind<(...args: never[]) => unknown> = ofType('function')
export const BYTES: Kind<Uint8Array> = { wanted: 'bytes', fits: ArrayBuffer.isView }
export const NETWORK_ID: Kind<number | bigint> = either(NUMBER, ofType('bigint'))
export const SIGNAL: Kind<AbortSignal> = having('aborted', 'an AbortSignal')
export const ADDRESS: Kind<string | { bytes: Uint8Array }> = either(STRING, having('bytes', 'a multiaddr'), BYTES)
export const PEER = either(ADDRESS, having('toCID', 'a peer id'))
export const TARGET = either(PEER, listOf(PEER, 'multiaddrs'))

/** Throws `invalid-argument` for an option, at any depth, that is neither `undefined` nor of its kind. */
export function checkTypes(owner: string, options: unknown, kinds: Kinds, onUnknown?: OnUnknown): void {
  if (typeof options !== 'object' || !isObjectOf(kinds, options))
    throw wrongType(`the options of ${owner}`, 'an object', options)
  checkMembers(options as object, kinds, '', onUnknown)
}

/** An object of a class that may come from another copy of its package. */
export function having<Member extends string>(member: Member, wanted: string): Kind<Record<Member, unknown>> {
  return { wanted, fits: (value) => member in Object(value) }
}

export function exactly<Word extends string>(word: Word): Kind<Word> {
  return { wanted: `"${word}"`, fits: (value) => value === word }
}

export function either<Each extends Kind<never>[]>(...kinds: Each): Kind<ValueOf<Each[number]>> {
  const kindOf = (value: unknown) => kinds.find((kind) => kind.fits(value))
  return {
    wanted: kinds
      .map(({ wanted }) => wanted)
      .join(' or ')
      .replace(/ or (?=.* or )/g, ', '),
    fits: (value) => kindOf(value) !== undefined,
    within: (value, name, onUnknown) => kindOf(value)?.within?.(value, name, onUnknown),
  }
}

export function listOf<Item>(item: Kind<Item>, plural: string): Kind<readonly Item[]> {
  return {
    wanted: `a list of ${plural}`,
    fits: Array.isArray,
    within(list: unknown[], name) {
      for (const [index, value] of list.entries()) check(item, value, `${name}[${index}]`)
    },
  }
}

/** Options within an option. */
export function optionsOf<Options>(kinds: NoInfer<OptionKinds<Options>>, wanted = 'an object'): Kind<Options> {
  return {
    wanted,
    fits: (value) => isObjectOf(kinds, value),
    within: (value, name, onUnknown) => checkMembers(value, kinds, `${name}.`, onUnknown),
  }
}

/** An object of the user's own, such as a resolver. It may have any further members. */
export function objectWith<Members extends Kinds>(kinds: Members, wanted = 'an object'): Kind<ObjectOf<Members>> {
  return {
    wanted,
    fits: (value) => isObjectOf(kinds, value),
    within: (value, name) => checkMembers(value, kinds, `${name}.`),
  }
}

/** An object whose names the user chooses. */
export function recordOf<Item>(item: Kind<Item>): Kind<Readonly<Record<string, Item | undefined>>> {
  return {
    ...objectWith({}),
    within(record: object, name) {
      for (const [key, value] of Object.entries(record)) if (value !== undefined) check(item, value, `${name}.${key}`)
    },
  }
}

export function isPlainObject(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false
  const prototype = Object.getPrototypeOf(value)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

/** As for the compiler, a promise, a set, a peer id or the like counts only if it has one of the options. */
function isObjectOf(kinds: object, value: unknown): boolean {
  if (isPlainObject(value)) return true
  if (Object(value) !== value || Array.isArray(value)) return false
  return Object.keys(kinds).some((name) => name in (value as object)) || `${value}` === '[object Object]'
}

function checkMembers(options: object, kinds: object, path: string, onUnknown?: OnUnknown): void {
  // An object of a class may have options that it does not list, as getters or methods.
  const names = Object.keys(isPlainObject(options) ? options : { ...kinds, ...options })
  for (const name of names) {
    const value = (options as Record<string, unknown>)[name]
    if (value === undefined) continue
    if (Object.hasOwn(kinds, name)) check((kinds as Kinds)[name] as Kind<never>, value, path + name, onUnknown)
    else onUnknown?.(name, value, kinds, path)
  }
}

function check(kind: Kind<never>, value: unknown, name: string, onUnknown?: OnUnknown): void {
  if (!kind.fits(value)) throw wrongType(name, kind.wanted, value)
  kind.within?.(value as never, name, onUnknown)
}

/** It gives the value's type alone, since a value in the wrong place may be a key. */
function wrongType(name: string, wanted: string, value: unknown): PeerlineError {
  const type = Object.prototype.toString.call(value).slice(8, -1)
  return new PeerlineError('invalid-argument', `${name} must be ${wanted}, but has the type ${type}`)
}
