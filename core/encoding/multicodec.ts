import { multicodecs } from './multicodec-table.ts'

/** The name of an entry in the multicodec registry. */
export type MulticodecName = keyof typeof multicodecs

/** An entry in the multicodec registry. */
export interface Multicodec {
  name: MulticodecName
  code: number
  /** Its kind, such as `ipld`, `multihash` or `key`. */
  tag: (typeof multicodecs)[MulticodecName]['tag']
  status: 'draft' | 'permanent' | 'deprecated'
}

let index: Map<string | number, Multicodec> | undefined

/** Looks up a multicodec by its name or its code. */
export function findMulticodec(nameOrCode: string | number): Multicodec | undefined {
  index ??= new Map(
    Object.entries(multicodecs).flatMap(([name, facts]) => {
      const entry = Object.freeze({ name: name as MulticodecName, ...facts })
      return [name, facts.code].map((key) => [key, entry] as const)
    }),
  )
  return index.get(nameOrCode)
}

/** A code's name, or its hex if the registry lacks it. */
export const codeName = (code: number): string => findMulticodec(code)?.name ?? `0x${code.toString(16)}`
