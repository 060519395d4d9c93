import { parse, TomlError } from 'smol-toml'
import { messageOf, PeerlineError } from '../../../core/errors.ts'
import { decodeTextFile } from '../../host/home/text-file.ts'

export type Table = Record<string, unknown>
/** The way to a value, such as `['serve', 0, 'http']`. */
export type KeyPath = readonly (string | number)[]

const HEADER = /^\s*(\[\[?)\s*["']?([\w.-]+)["']?\s*\]/
const ASSIGNMENT = /^\s*((?:[\w.-]|"[^"]*"|'[^']*')+)\s*=/
/** What editors and web pages put where TOML wants a plain space, or nothing. */
const ODD_SPACE = /[^\S\n\t ]|\u200b/g

/** A parsed TOML file that can point at the line of a value. No error quotes a line, as it may hold a token. */
export class TomlDocument {
  readonly root: Table
  readonly #path: string
  #text = ''

  constructor(path: string, bytes: Uint8Array) {
    this.#path = path
    try {
      this.#text = decodeTextFile(bytes)
      this.root = parseLeniently(this.#text)
    } catch (error) {
      throw error instanceof TomlError ? this.#syntaxError(error) : this.#encodingError(bytes, error)
    }
  }

  /** It shows nothing, not even a comment. A crash can leave a file full of NULs. */
  get isBlank(): boolean {
    return !/[^\s\p{C}]/u.test(this.#text)
  }

  errorAt(path: KeyPath, problem: string): PeerlineError {
    const line = this.#lineOf(path)
    return new PeerlineError('invalid-config', `${this.#path}${line ? `, line ${line}` : ''}: ${problem}`)
  }

  /** The line of the value, or else that of the nearest table round it. */
  #lineOf(path: KeyPath): number | undefined {
    const lines = new Map<string, number>()
    const counts = new Map<string, number>()
    let table = ''
    for (const [index, line] of this.#text.split('\n').entries()) {
      const [, brackets, name] = HEADER.exec(line) ?? []
      const key = ASSIGNMENT.exec(line)?.[1]?.replace(/["']/g, '')
      if (name) {
        counts.set(name, (counts.get(name) ?? -1) + 1)
        table = brackets === '[[' ? `${name}.${counts.get(name)}.` : `${name}.`
      }
      const here = name ? [`${name}.`, table] : key ? [`${table}${key}.`] : []
      for (const each of here) if (!lines.has(each)) lines.set(each, index + 1)
    }
    return path.map((_, end) => lines.get(`${path.slice(0, end + 1).join('.')}.`)).findLast(Boolean)
  }

  #encodingError(bytes: Uint8Array, error: unknown): PeerlineError {
    const line = new TextDecoder().decode(bytes).split('\ufffd')[0]?.split('\n').length
    return new PeerlineError('invalid-config', `${this.#path}, line ${line}: ${messageOf(error)}. Save it as UTF-8`)
  }

  #syntaxError({ message, line, column }: TomlError): PeerlineError {
    const reason = message.split('\n')[0]?.replace('Invalid TOML document: ', '')
    const hint = hintFor(this.#text.split('\n')[line - 1]?.slice(0, 200) ?? '')
    return new PeerlineError('invalid-config', `${this.#path}, line ${line}, column ${column}: ${reason}${hint}`)
  }
}

/** A valid document is never touched. In another, odd spaces and a closing Ctrl-Z get a second chance. */
function parseLeniently(text: string): Table {
  try {
    return parse(text)
  } catch {
    return parse(text.replace(ODD_SPACE, ' ').replace(/(?<!\p{Cc})\p{Cc}+$/u, ''))
  }
}

function hintFor(line: string): string {
  if (/[“”‘’]/.test(line)) return '. Use straight quotes'
  if (/^\s*[\w-]+\s*:/.test(line)) return '. Write key = value'
  if (/=\s*\[?\s*"[^"]*\\/.test(line)) return ". Put text with backslashes in 'single quotes'"
  if (/=\s*(True|False|TRUE|FALSE|yes|no)\s*$/.test(line)) return '. Write true or false'
  if (/=\s*(\[\s*)?(?!true|false)[\w/~.]*[/a-zA-Z:][^"']*$/.test(line)) return '. Text needs "quotes"'
  return ''
}
