/** How the value of a setting is read, whether it comes from a flag, a variable or the file. */

import { readFileSync, statSync } from 'node:fs'
import { resolve } from 'node:path'
import { addressFromText } from '../../../core/address/suggest.ts'
import { oneOf, wholeNumber } from '../../../core/checks.ts'
import { readCidr } from '../../../core/cidr.ts'
import { messageOf, PeerlineError } from '../../../core/errors.ts'
import { isName } from '../../../transports/dial/roster.ts'
import { peerOf } from '../../../transports/dial/target.ts'
import { addressMatcher } from '../../host/features/access/announce-filter.ts'
import { readAccessList } from '../../host/features/access/gate.ts'
import { decodeTextFile } from '../../host/home/text-file.ts'
import { readLocalAddress, withLoopback } from '../model/local-address.ts'
import { expandTilde, readCount, readDuration, readSize } from './units.ts'

const MAX_FILE_BYTES = 1024 * 1024

/** Gives back the text if `check` does not throw. */
const checkedBy = (check: (text: string) => unknown) => (text: string) => {
  check(text)
  return text
}

/** Each takes trimmed text, and the folder at which a relative path starts. */
const READERS = {
  switch: readSwitch,
  text: (text: string) => text,
  count: (text: string) => wholeNumber('it', readCount(text), 0),
  time: (text: string) => wholeNumber('its milliseconds', readDuration(text), 0),
  size: readSize,
  address: (text: string, folder: string) => addressFromText(withSocketPath(text, folder)).toString(),
  listen: (text: string, folder: string) => addressFromText(withLoopback(withSocketPath(text, folder))).toString(),
  peer: (text: string) =>
    isName(text) ? text.toLowerCase() : checkedBy(peerOf)(/^\w+$/.test(text) ? text : addressFromText(text).toString()),
  rule: checkedBy((text) => readAccessList('it', [text])),
  pattern: checkedBy((text) => addressMatcher('it', [text])),
  proxy: checkedBy((text) => {
    if (text !== 'unix' && readCidr(text) === undefined) throw new Error('must be an IP, an IP range or "unix"')
  }),
  port: (text: string, folder: string) => readLocalAddress(withSocketPath(text, folder)),
  words: (text: string) => [expandTilde(text)],
  path: (text: string, folder: string) => pathFrom(folder, text),
  file: (text: string, folder: string) => readPemFile(pathFrom(folder, text)),
  watchedFile(text: string, folder: string) {
    const path = pathFrom(folder, text)
    return { path, text: readPemFile(path) }
  },
}

export type Kind = keyof typeof READERS

/** What a setting may hold. */
export interface Shape {
  kind: Kind
  isList?: boolean
  /** Besides a list it takes `true` and `false`, and its flag may stand without a value. */
  isAlsoSwitch?: boolean
  /** It is a limit, which `none` turns off. */
  mayBeNone?: boolean
  choices?: readonly string[]
}

type Item<S extends Shape> = S extends { choices: readonly (infer Choice)[] }
  ? Choice
  : ReturnType<(typeof READERS)[S['kind']]>
type Value<S extends Shape> = S extends { isList: true }
  ? Item<S>[] | (S extends { isAlsoSwitch: true } ? boolean : never)
  : Item<S>

/** What a table of settings reads as. */
export type Values<Shapes extends Record<string, Shape>> = { [Name in keyof Shapes]?: Value<Shapes[Name]> }

/** Throws an `Error` that says what is wrong with the value, and leaves it to the caller to say where. */
export function readValue(shape: Shape, given: unknown, folder: string): unknown {
  const isSwitch =
    shape.isAlsoSwitch && typeof given !== 'object' && /^\s*(true|false|yes|no|on|off|1|0)\s*$/i.test(`${given}`)
  if (isSwitch) return readItem({ kind: 'switch' }, given, folder)
  // A program's arguments are passed exactly as they are.
  if (shape.kind === 'words' && Array.isArray(given))
    return given.map((word, index) => (index === 0 ? expandTilde(textOf(word)) : textOf(word)))
  if (!shape.isList) return readItem(shape, given, folder)
  const separator = shape.kind === 'file' ? ',' : /[\s,]+/
  const items = [given].flat().flatMap((item) => (typeof item === 'string' ? item.split(separator) : [item]))
  // An unset shell variable in `--allow "$PEER"` must not let everyone in.
  if (shape.kind === 'rule' && items.length > 0 && !items.some(Boolean)) throw new Error('must not be blank')
  return items.filter((item) => item !== '').map((item) => readItem(shape, item, folder))
}

function readItem({ kind, choices, mayBeNone }: Shape, given: unknown, folder: string): unknown {
  const text = textOf(given).trim()
  // These would pass for names.
  if ((kind === 'rule' || kind === 'peer') && /^(true|false)$/i.test(text))
    throw new Error(`must name peers, but is ${text}`)
  // TOML's `inf` arrives as `Infinity`.
  if (mayBeNone && /^(none|infinity)$/i.test(text)) return Number.POSITIVE_INFINITY
  return choices ? oneOf('it', text.toLowerCase(), choices) : READERS[kind](text, folder)
}

function textOf(given: unknown): string {
  if (typeof given !== 'object') return String(given)
  throw new Error(`must be one value, and not a ${Array.isArray(given) ? 'list' : 'table or date'}`)
}

function readSwitch(text: string): boolean {
  if (/^(true|yes|on|1)$/i.test(text)) return true
  if (/^(false|no|off|0)$/i.test(text)) return false
  throw new Error('must be true or false')
}

const pathFrom = (folder: string, path: string): string => resolve(folder, expandTilde(path))

const withSocketPath = (text: string, folder: string): string =>
  text.replace(/(?<=^unix:)(?:\/\/)?(.+)/, (_, path) => pathFrom(folder, path))

/** Reads a PEM file or a `swarm.key` in any common encoding, and drops stray spaces. */
export function readPemFile(path: string): string {
  try {
    const stats = statSync(path)
    if (!stats.isFile() || stats.size > MAX_FILE_BYTES)
      throw new Error(`it is no file of ${MAX_FILE_BYTES} bytes or fewer`)
    return tidyLines(decodeTextFile(readFileSync(path)))
  } catch (cause) {
    throw new Error(`cannot read ${path}: ${messageOf(cause)}`, { cause })
  }
}

export function tidyLines(text: string): string {
  const lines = text.split('\n').map((line) => line.replace(/\s+/g, ' ').trim())
  return `${lines.filter(Boolean).join('\n')}\n`
}

/** Puts the name of a flag, variable or key to what {@link readValue} threw. */
export function problemWith(name: string, thrown: unknown): string {
  const problem = messageOf(thrown).replace(/^it (?=must)/, '')
  return problem.startsWith('must') ? `${name} ${problem}` : `${name}: ${problem}`
}

/** Reads the value of a flag or variable, which `source` names. */
export function readArgument(source: string, shape: Shape, given: unknown): unknown {
  try {
    return readValue(shape, given, '.')
  } catch (cause) {
    throw new PeerlineError('invalid-config', problemWith(source, cause), { cause })
  }
}
