import { invalidArgument } from '../../../core/checks.ts'
import { tooLarge } from '../../../core/errors.ts'
import { printable } from '../../../core/printable.ts'

/** Text that travels beside a request, such as a token or a trace id. */
export type Metadata = Record<string, string>

/** Measured on the wire, where metadata is a JSON object in UTF-8. */
export const MAX_METADATA_BYTES = 8192

const encoder = new TextEncoder()
const decoder = new TextDecoder('utf-8', { fatal: true })

/** Gives `undefined` where there is nothing to send. */
export function encodeMetadata(metadata: Readonly<Metadata>): Uint8Array | undefined {
  const text = JSON.stringify(checkMetadata(metadata))
  if (text === '{}') return undefined
  const bytes = encoder.encode(text)
  if (bytes.length > MAX_METADATA_BYTES) throw tooLarge('the metadata', bytes.length, 'its limit', MAX_METADATA_BYTES)
  return bytes
}

export function decodeMetadata(bytes: Uint8Array): Metadata {
  return checkMetadata(JSON.parse(decoder.decode(bytes)))
}

/** Gives a copy, without the entries that are `undefined`. */
export function checkMetadata(metadata: unknown): Metadata {
  if (Object.prototype.toString.call(metadata) !== '[object Object]') {
    throw invalidArgument('metadata', 'a plain object of strings', metadata)
  }
  const entries = Object.entries(metadata as object).filter(([, value]) => value !== undefined)
  for (const [key, value] of entries) {
    if (typeof value !== 'string') throw invalidArgument(`metadata.${printable(key, 64)}`, 'a string', value)
  }
  return Object.fromEntries(entries)
}
