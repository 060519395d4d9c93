/** The host names of AutoTLS: `<ip label>.<peer label>.<domain>`, which p2p-forge resolves to the IP in the label. */
import { quoted } from '../encoding/bytes.ts'
import { peerId } from '../encoding/peer-id.ts'
import { PeerlineError } from '../errors.ts'
import { formatIp, formatIp6Groups, parseIp } from './ip.ts'

/** What a forge name says. */
export interface ForgeName {
  ip: string
  family: 4 | 6
  /** In base58. */
  peerId: string
  domain: string
}

/** The DNS label for an IP: `1-2-3-4`, `2001-db8--1`, `0--1`. */
export function forgeLabel(ip: string): string {
  const bytes = parseIp(String(ip))
  if (!bytes) throw new PeerlineError('invalid-address', `${quoted(ip)} is not an IP address without a zone`)
  const text = bytes.length === 4 ? formatIp(bytes) : formatIp6Groups(bytes)
  return text.replace(/[.:]/g, '-').replace(/^-/, '0-').replace(/-$/, '-0')
}

/** The DNS label for a peer: its id as a CID in base36, since DNS ignores case. */
export function forgePeerLabel(id: string): string {
  return peerId.toCid(id, 'base36')
}

/**
 * Reads a forge name under one of `domains`, or under any domain if none are given. Case and a trailing dot are
 * ignored. Any other host name gives `undefined`.
 */
export function parseForgeName(hostname: string, domains?: readonly string[]): ForgeName | undefined {
  const [ipLabel = '', peerLabel = '', ...rest] = normalized(hostname).split('.')
  const domain = rest.join('.')
  if (domain === '' || (domains && !domains.some((known) => normalized(known) === domain))) return undefined
  if (!/^[0-9a-f-]+$/.test(ipLabel)) return undefined
  const ip = parseIp(ipLabel.replaceAll('-', '.')) ?? parseIp(ipLabel.replaceAll('-', ':'))
  if (!ip) return undefined
  try {
    return { ip: formatIp(ip), family: ip.length === 4 ? 4 : 6, peerId: peerId.toBase58(peerLabel), domain }
  } catch {
    return undefined
  }
}

const normalized = (name: string): string => name.toLowerCase().replace(/\.$/, '')
