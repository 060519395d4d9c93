import { readCidr } from '../../../../core/cidr.ts'

/** Splits a list option into its IP ranges and the rest. */
export function splitRanges(entries: readonly unknown[] = []): { cidrs: string[]; others: string[] } {
  const texts = entries.map((entry) => String(entry).trim())
  return { cidrs: texts.flatMap((text) => readCidr(text) ?? []), others: texts.filter((text) => !readCidr(text)) }
}
