import { dirname, resolve } from 'node:path'
import { quoted } from '../../../core/encoding/bytes.ts'
import { messageOf } from '../../../core/errors.ts'
import { closest } from '../../../core/spelling.ts'
import { nameOf } from '../model/declarations.ts'
import type { Declaration } from '../model/schemas.ts'
import { checkDeclaration } from './check-declaration.ts'
import { TABLES, type TableName, toDeclaration } from './declarations.ts'
import { problemWith, readValue, type Shape } from './kinds.ts'
import { AUTOTLS, autoTlsKeyOf, keyOf, TOP_LEVEL } from './settings.ts'
import { type KeyPath, type Table, TomlDocument } from './toml-document.ts'

const FORMAT_VERSION = 1
const TABLE_NAMES = Object.keys(TABLES) as TableName[]

/** What other nodes call a setting. */
const OTHER_NAMES: Record<string, string> = {
  'no-announce': 'announce-except',
  'append-announce': 'announce',
  peers: 'keep',
  peering: 'keep',
  psk: 'swarm-key',
  port: 'listen',
  handler: 'serve',
  handlers: 'serve',
  command: 'exec',
  url: 'http',
}

/** Reads `config.toml`. Relative paths in it start at its folder. Every error gives a line. */
export class ConfigFile {
  readonly #document: TomlDocument
  readonly #folder: string

  constructor(path: string, bytes: Uint8Array) {
    this.#document = new TomlDocument(path, bytes)
    this.#folder = dirname(resolve(path))
    const { version = FORMAT_VERSION } = this.#document.root
    if (version === FORMAT_VERSION || version === `${FORMAT_VERSION}`) return
    throw this.#document.errorAt(
      ['version'],
      `its version is ${quoted(version)}, and this Peerline reads ${FORMAT_VERSION}`,
    )
  }

  get isBlank(): boolean {
    return this.#document.isBlank
  }

  get hasKeys(): boolean {
    return Object.keys(this.#document.root).length > 0
  }

  /** A setting's value as it is written, unchecked. */
  written(name: string): unknown {
    return name in AUTOTLS ? this.#autoTls[autoTlsKeyOf(name)] : this.#document.root[keyOf(name)]
  }

  /** Checks them all, but reads only those that are `wanted`: another may name a file that this user cannot open. */
  settings(wanted: (name: string) => boolean): Table {
    return {
      ...this.#read(this.#document.root, [], TOP_LEVEL, { wanted, tables: ['version', 'autotls', ...TABLE_NAMES] }),
      ...this.#read(this.#autoTls, ['autotls'], AUTOTLS, { wanted, toKey: autoTlsKeyOf }),
    }
  }

  async declarations(home: string): Promise<Declaration[]> {
    const all = new Map<string, Declaration>()
    for (const kind of TABLE_NAMES) {
      const tables = this.#document.root[kind] ?? []
      if (!Array.isArray(tables)) throw this.#document.errorAt([kind], `write [[${kind}]], in two brackets`)
      for (const [index, table] of tables.entries()) {
        const values = this.#read(table, [kind, index], TABLES[kind])
        try {
          const declaration = toDeclaration(kind, values, this.#folder)
          await checkDeclaration(declaration, home)
          if (all.has(nameOf(declaration))) throw new Error(`${nameOf(declaration)} is declared twice`)
          all.set(nameOf(declaration), declaration)
        } catch (error) {
          throw this.#document.errorAt([kind, index], `[[${kind}]]: ${messageOf(error)}`)
        }
      }
    }
    return [...all.values()]
  }

  get #autoTls(): Table {
    const { autotls = {} } = this.#document.root
    return typeof autotls === 'object' ? (autotls as Table) : { enabled: autotls }
  }

  #read(
    table: unknown,
    path: KeyPath,
    shapes: Record<string, Shape>,
    { wanted = (_name: string): boolean => true, toKey = keyOf, tables = [] as string[] } = {},
  ): Table {
    if (typeof table !== 'object' || Array.isArray(table))
      throw this.#document.errorAt(path, `${path[0]} must be a table`)
    const names = new Map(Object.keys(shapes).map((name) => [toKey(name), name]))
    const values: Table = {}
    for (const [key, given] of Object.entries(table as Table)) {
      if (tables.includes(key)) continue
      const name = names.get(key)
      if (name === undefined)
        throw this.#document.errorAt([...path, key], unknownKey(key, path, [...names.keys(), ...tables]))
      try {
        if (wanted(name)) values[name] = readValue(shapes[name] as Shape, given, this.#folder)
      } catch (error) {
        throw this.#document.errorAt([...path, key], problemWith(key, error))
      }
    }
    return values
  }
}

function unknownKey(key: string, [table]: KeyPath, known: string[]): string {
  const problem = `${quoted(key)} is not a setting${table ? ` of ${table}` : ''}`
  const isIn = (settings: object): boolean => Object.keys(settings).map(keyOf).includes(key)
  if (table && isIn(TOP_LEVEL)) return `${problem}. Move it to the top of the file, above every [table]`
  const inAutoTls = Object.keys(AUTOTLS).find((name) => [keyOf(name), autoTlsKeyOf(name)].includes(key))
  if (inAutoTls && (!table || table === 'autotls')) {
    return `${problem}. It belongs under [autotls], as "${autoTlsKeyOf(inAutoTls)}"`
  }
  const others = Object.keys(OTHER_NAMES).filter((other) => known.includes(OTHER_NAMES[other] as string))
  const guess = closest(key, [...known, ...others])
  return guess ? `${problem}. Did you mean "${OTHER_NAMES[guess] ?? guess}"?` : problem
}
