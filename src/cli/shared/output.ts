/** What commands print. Every cell passes through `printable`, since much of it comes from peers. */
import { styleText } from 'node:util'
import { printable } from '../../../core/printable.ts'

export type Style = 'bold' | 'dim' | 'green' | 'yellow' | 'red'

/** Colours text for a terminal that shows colour, and honours NO_COLOR. */
export function paint(style: Style, text: string, stream: NodeJS.WriteStream = process.stdout): string {
  return stream.isTTY && stream.hasColors() ? styleText(style, text, { validateStream: false }) : text
}

export function print(line: string): void {
  process.stdout.write(`${line}\n`)
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value))
}

/** Columns under their headings. */
export function printTable(headings: string[], rows: string[][]): void {
  const all = [headings, ...rows.map((row) => row.map((cell) => printable(cell)))]
  const widths = headings.map((_, column) => all.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0))
  for (const [index, row] of all.entries()) {
    const line = row.map((cell, column) => cell.padEnd(widths[column] as number)).join('  ')
    print(index === 0 ? paint('bold', line.trimEnd()) : line.trimEnd())
  }
}

/** A label beside each value or list of values. One without a value is left out. */
export function printFields(fields: Record<string, string | string[] | undefined>): void {
  const present = Object.entries(fields).filter(([, value]) => value?.length)
  const width = Math.max(...present.map(([label]) => label.length)) + 2
  for (const [label, value = []] of present) {
    for (const [index, line] of [value].flat().entries()) {
      print(paint('bold', (index === 0 ? label : '').padEnd(width)) + printable(line))
    }
  }
}

/** For a command that serves until it is stopped: it runs on when whatever reads its output or its log has gone. */
export function ignoreOutputErrors(): void {
  for (const stream of [process.stdout, process.stderr]) stream.removeAllListeners('error').on('error', () => {})
}

export function printWarnings(warnings: string[]): void {
  for (const warning of warnings) print(`${paint('yellow', 'Warning:')} ${printable(warning, warning.length)}`)
}
