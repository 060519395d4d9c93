/** Durations, sizes, counts and paths as people write them. Each reader throws an `Error` that says what it wants. */
import { homedir } from 'node:os'

const MS_PER_UNIT: Record<string, number> = {
  ms: 1,
  '': 1000,
  s: 1000,
  m: 60_000,
  min: 60_000,
  h: 3_600_000,
  d: 86_400_000,
}
const BYTES_PER_UNIT: Record<string, number> = {
  ...{ '': 1, b: 1, kb: 1e3, mb: 1e6, gb: 1e9, tb: 1e12 },
  ...{ kib: 2 ** 10, mib: 2 ** 20, gib: 2 ** 30, tib: 2 ** 40 },
}

function quantity(text: string, units: Record<string, number>, wanted: string): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)\s*([a-z]*)$/.exec(text.trim().toLowerCase()) ?? []
  const value = Math.round(Number(amount) * (Object.hasOwn(units, unit) ? (units[unit] as number) : Number.NaN))
  if (!Number.isSafeInteger(value)) throw new Error(`must be ${wanted}`)
  return value
}

/** In milliseconds. A bare number is seconds. */
export const readDuration = (text: string): number => quantity(text, MS_PER_UNIT, 'a time such as 500ms, 10s or 2m')

export const readSize = (text: string): number => quantity(text, BYTES_PER_UNIT, 'a size such as 4096, 64KiB or 10MB')

export function readCount(text: string): number {
  if (!/^\d{1,15}$/.test(text.trim())) throw new Error('must be a whole number')
  return Number(text)
}

/** No shell expands `~` in a file, in a unit's variable or after `--flag=`. */
export const expandTilde = (path: string): string => path.replace(/^~(?=\/|$)/, homedir)
