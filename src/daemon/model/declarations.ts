import type { PeerId } from '@libp2p/interface'
import { PeerlineError } from '../../../core/errors.ts'
import { keyOfPeer, Roster } from '../../../transports/dial/roster.ts'
import { readLocalAddress } from './local-address.ts'
import type { Declaration, Handler } from './schemas.ts'

/** What a declaration occupies: a protocol id, a local address or a peer id. No two can have the same. */
export function nameOf(declaration: Declaration): string {
  if (declaration.kind === 'keep') return keyOfPeer(singleOf(declaration.target))
  return declaration.kind === 'forward' ? readLocalAddress(declaration.listen).toString() : declaration.protocol
}

/** The configuration gives every target as a list, and a name is a target only by itself. */
export const singleOf = (target: string | string[]): string | string[] =>
  Array.isArray(target) && target.length === 1 ? (target[0] as string) : target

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
export function audienceOf(
  declared: Pick<Handler, 'protocol' | 'allow' | 'public'>,
  roster = new Roster(),
): (peer: PeerId) => boolean {
  const { protocol, allow = [] } = declared
  if (allow.length > 0 === Boolean(declared.public)) {
    const advice = 'either "allow" with the names or ids of the peers that may use it, or "public" for every peer'
    throw new PeerlineError('invalid-argument', `${protocol} needs ${advice}`)
  }
  const ids = new Set(allow.map(keyOfPeer))
  return (peer) => declared.public === true || roster.matches(ids, peer.toString())
}
