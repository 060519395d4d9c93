import type { PeerId } from '@libp2p/interface'
import { PeerlineError } from '../../../core/errors.ts'
import { peerOf } from '../../../transports/dial/target.ts'
import { readLocalAddress } from './local-address.ts'
import type { Declaration, Handler } from './schemas.ts'

/** What a declaration occupies: a protocol id, a local address or a peer id. No two can have the same. */
export function nameOf(declaration: Declaration): string {
  if (declaration.kind === 'keep') return peerOf(declaration.target).toString()
  return declaration.kind === 'forward' ? readLocalAddress(declaration.listen).toString() : declaration.protocol
}

export function byName(declarations: Declaration[]): Map<string, Declaration> {
  const named = new Map<string, Declaration>()
  for (const declaration of declarations) {
    const name = nameOf(declaration)
    if (named.has(name)) throw new PeerlineError('invalid-argument', `${name} is declared twice`)
    named.set(name, declaration)
  }
  return named
}

/** The test of who may use a handler or tunnel. Nothing is open to all unless it says so. */
export function audienceOf(declared: Pick<Handler, 'protocol' | 'allow' | 'public'>): (peer: PeerId) => boolean {
  const { protocol, allow = [] } = declared
  if (allow.length > 0 === Boolean(declared.public)) {
    const advice = 'either "allow" with the ids of the peers that may use it, or "public" for every peer'
    throw new PeerlineError('invalid-argument', `${protocol} needs ${advice}`)
  }
  const ids = new Set(allow.map((peer) => peerOf(peer.trim()).toString()))
  return (peer) => declared.public === true || ids.has(peer.toString())
}
