import { addressFromText } from '../../core/address/suggest.ts'

/** One address or name, or several addresses of one peer. */
export type TargetText = string | string[]

/** Reads a target as a person types it: besides what the library takes, a URL or `host:port`. */
export function readTarget(target: TargetText): TargetText {
  const all = [target].flat().flatMap((text) => text.split(/,(?=\s*\/)/))
  const read = all.map((text) => (/^\s*\w+\s*$/.test(text) ? text.trim() : addressFromText(text).toString()))
  return read.length === 1 ? (read[0] as string) : read
}
