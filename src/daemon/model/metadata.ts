/** A call's metadata as the command and the control API take it, and as HTTP services and programs get it. */
import { quoted } from '../../../core/encoding/bytes.ts'
import { PeerlineError } from '../../../core/errors.ts'
import type { Metadata } from '../../../protocols/calls/definition/metadata.ts'

/** Each item is `KEY=VALUE`, or a JSON object of strings. Where a key comes twice, the later value is used. */
export function readMetadata(items: string | string[] = []): Metadata {
  return Object.fromEntries([items].flat().flatMap(entriesOf))
}

function entriesOf(item: string): [string, string][] {
  if (/^\s*\{/.test(item)) return entriesOfJson(item)
  const at = item.indexOf('=')
  if (at > 0) return [[item.slice(0, at), item.slice(at + 1)]]
  // The text is not quoted, as it may be a token.
  throw new PeerlineError('invalid-argument', 'metadata must be KEY=VALUE, or a JSON object of strings')
}

function entriesOfJson(text: string): [string, string][] {
  let entries: [string, string][]
  try {
    entries = Object.entries(JSON.parse(text))
  } catch {
    throw new PeerlineError('invalid-argument', 'metadata that starts with { must be valid JSON')
  }
  const [key] = entries.find(([, value]) => typeof value !== 'string') ?? []
  if (key === undefined) return entries
  throw new PeerlineError('invalid-argument', `the metadata ${quoted(key)} must be a string`)
}

/**
 * A header `Peerline-Meta-KEY` for each entry. The prefix keeps a caller from setting any other header. Whatever a
 * header could not carry unchanged is percent-encoded, and so is `%` itself.
 */
export function metadataHeaders(metadata: Metadata): Record<string, string> {
  const header = ([key, value]: [string, string]): [string, string] => [
    `peerline-meta-${percentEncode(key, /[^\w.-]+/g)}`,
    percentEncode(value, /[^ -$&-~]+|^ | $/g),
  ]
  return Object.fromEntries(Object.entries(metadata).map(header))
}

function percentEncode(text: string, unsafe: RegExp): string {
  return text.replace(unsafe, (run) => Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'))
}

/** `PEERLINE_METADATA` has all of it, exactly, as JSON. `PEERLINE_META_KEY` has each value in a form fit for a shell. */
export function metadataVariables(metadata: Metadata): Record<string, string> {
  const variable = ([key, value]: [string, string]): [string, string] => [
    `PEERLINE_META_${key.replace(/\W/gu, '_').toUpperCase()}`,
    value.replaceAll('\0', '\ufffd'),
  ]
  return { ...Object.fromEntries(Object.entries(metadata).map(variable)), PEERLINE_METADATA: JSON.stringify(metadata) }
}
