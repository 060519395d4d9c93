import { resolve } from 'node:path'
import type { Multiaddr } from '@multiformats/multiaddr'
import { stackOf } from '../../../core/address/multiaddr.ts'
import { addressFromText } from '../../../core/address/suggest.ts'
import { quoted } from '../../../core/encoding/bytes.ts'
import { PeerlineError } from '../../../core/errors.ts'

/** A bare port, with or without its colon, is on 127.0.0.1. */
export const withLoopback = (text: string): string => text.trim().replace(/^:?(?=\d+$)/, '127.0.0.1:')

/** Reads a plain TCP or Unix address. A bare port is on 127.0.0.1, and a relative path starts at the current folder. */
export function readLocalAddress(given: string): Multiaddr {
  const text = withLoopback(given).replace(/^unix:(?:\/\/)?(.+)$/, (_, path) => `unix:${resolve(path)}`)
  const address = addressFromText(text)
  if (['tcp', 'unix'].includes(stackOf(address).at(-1) ?? '')) return address
  throw new PeerlineError('invalid-address', `${quoted(given)} is not a port, host:port or unix:PATH`)
}
