import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { readVersioned, type StoredFormat, writeVersioned } from '../../../host/home/versioned-file.ts'
import { byName } from '../../model/declarations.ts'
import type { Declaration } from '../../model/schemas.ts'

/** `declarations` lists the handlers, tunnels and kept peers that were added through the control API. */
const FORMAT = {
  version: 1,
  maxBytes: 16 * 1024 * 1024,
  advice: 'Mend it, or move it away to start without the handlers, tunnels and peers that commands have added.',
  parse: () => undefined,
} satisfies StoredFormat<unknown>

const pathIn = (home: string): string => join(home, 'declared.json')

export async function readSaved(home: string): Promise<Map<string, Declaration>> {
  // A start with nothing to read does not pay for loading the schemas.
  if (!existsSync(pathIn(home))) return new Map()
  const { Declaration } = await import('../../model/schemas.ts')
  const parse = ({ declarations }: Record<string, unknown>): Map<string, Declaration> => {
    const { data, error } = Declaration.array().safeParse(declarations)
    if (data) return byName(data)
    throw new Error(`declarations.${error.issues[0]?.path.join('.')}: ${error.issues[0]?.message}`)
  }
  return (await readVersioned(pathIn(home), { ...FORMAT, parse })) ?? new Map()
}

export function writeSaved(home: string, saved: Map<string, Declaration>): Promise<void> {
  return writeVersioned(pathIn(home), FORMAT, { declarations: [...saved.values()] })
}
