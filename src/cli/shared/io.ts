import { once } from 'node:events'
import { createReadStream } from 'node:fs'
import { lossyText, quoted } from '../../../core/encoding/bytes.ts'
import { gather } from '../../../core/encoding/streams.ts'
import { toPeerlineError } from '../../../core/errors.ts'

export const STANDARD_INPUT = '-'

const nameOf = (file: string): string => (file === STANDARD_INPUT ? 'standard input' : quoted(file))

/** The bytes of a file, or of standard input. */
export async function* readChunks(file = STANDARD_INPUT): AsyncGenerator<Uint8Array> {
  try {
    yield* file === STANDARD_INPUT ? process.stdin : createReadStream(file)
  } catch (error) {
    throw toPeerlineError(error, 'storage', `cannot read ${nameOf(file)}`)
  }
}

export function readBytes(file: string, maxBytes: number): Promise<Uint8Array> {
  return gather(readChunks(file), nameOf(file), 'the limit', maxBytes)
}

export async function readText(file: string, maxBytes: number): Promise<string> {
  return lossyText(await readBytes(file, maxBytes))
}

/** Writes to standard output no faster than it is read. */
export async function write(data: string | Uint8Array): Promise<void> {
  if (!process.stdout.write(data)) await once(process.stdout, 'drain')
}
