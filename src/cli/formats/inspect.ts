import { networkIdBytes } from '../../../core/address/overlay.ts'
import { addressFromText } from '../../../core/address/suggest.ts'
import { quoted } from '../../../core/encoding/bytes.ts'
import { base16, base58 } from '../../../core/encoding/common-bases.ts'
import { multibase } from '../../../core/encoding/multibase.ts'
import { PeerlineError } from '../../../core/errors.ts'
import { printable } from '../../../core/printable.ts'
import { decodeTicket, isTicket } from '../../../protocols/services/joining/ticket.ts'
import { readText, STANDARD_INPUT, write } from '../shared/io.ts'
import { attempt } from './attempt.ts'
import * as kinds from './readings.ts'

const MAX_INPUT_BYTES = 256 * 1024

/** `peerline inspect`. Text that can be read in several ways gets each reading, the likeliest first. */
export async function inspect(
  argument = STANDARD_INPUT,
  { networkId = 1n, json }: { networkId?: bigint; json?: boolean },
): Promise<void> {
  networkIdBytes(networkId)
  const text = (argument === STANDARD_INPUT ? await readText(argument, MAX_INPUT_BYTES) : argument).trim()
  const [first, ...also] = readingsOf(text, networkId)
  if (!first) {
    const known = 'multiaddr, peer id, CID, multihash, multibase string, underlay list, signed address or forge name'
    throw new PeerlineError('invalid-encoding', `${quoted(text)} is not a ${known}`)
  }
  const lines = json ? [JSON.stringify({ ...first, also })] : [first, ...also].flatMap(describe)
  await write(lines.map((line) => `${printable(line, Number.POSITIVE_INFINITY)}\n`).join(''))
  if (first.verified === false) {
    const why = `it is forged, altered, or for another network than ${networkId}; see --network-id`
    throw new PeerlineError('invalid-record', `the signed address does not verify: ${why}`)
  }
}

/** Every way to read the text, the likeliest first. */
export function readingsOf(text: string, networkId: bigint): kinds.Reading[] {
  if (isTicket(text)) return [readTicket(text)]
  if (/^\{\s*"\/"/.test(text)) return [kinds.readCid(text)]
  if (/^\w+ (- )?cidv\d /.test(text)) return [kinds.readSpelledCid(text)]
  if (text.startsWith('{')) return [kinds.readSignedAddress(text, networkId)]
  const hex = attempt(() => base16.decode(text.replace(/^0x/i, '')))
  const unprefixed = attempt(() => multibase.decode(text).bytes)
  const inBytes = (read: (bytes: Uint8Array) => kinds.Reading | undefined, ...candidates: (Uint8Array | undefined)[]) =>
    candidates.map((bytes) => bytes && attempt(() => read(bytes))).find(Boolean)
  const readings = [
    kinds.readForgeName(text),
    attempt(() => kinds.readPeerId(text)),
    attempt(() => kinds.readCid(text)) ?? inBytes(kinds.readCid, hex?.[0] === 1 ? hex : undefined),
    inBytes(kinds.readUnderlays, hex, unprefixed),
    inBytes(
      kinds.readMultihash,
      hex,
      attempt(() => base58.decode(text)),
      unprefixed,
    ),
    attempt(() => kinds.readMultibase(text)),
  ].filter((reading) => reading !== undefined)
  // What is left and has the marks of an address is explained as one, or refused with a suggestion.
  return readings.length === 0 && /[/:.]/.test(text) ? [kinds.readMultiaddr(addressFromText(text))] : readings
}

/** It leaves the secret out. */
function readTicket(text: string): kinds.Reading {
  const { inviter, addresses, expiresAt, service } = decodeTicket(text)
  const expiry = { expiresAt: new Date(expiresAt).toISOString(), hasExpired: expiresAt < Date.now() }
  return { kind: 'ticket', inviter: `${inviter}`, addresses: addresses.map(String), service, ...expiry }
}

function describe({ kind, ...facts }: kinds.Reading, index: number): string[] {
  const rows = Object.entries(facts).flatMap(([name, value]) => {
    const label = name.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`)
    return [value ?? []].flat().map((item, at) => `  ${(at === 0 ? label : '').padEnd(16)}  ${item}`)
  })
  return [index === 0 ? kind : `also a ${kind}`, ...rows]
}
