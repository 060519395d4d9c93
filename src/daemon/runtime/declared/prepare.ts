import { PeerlineError } from '../../../../core/errors.ts'
import { peerOf } from '../../../../transports/dial/target.ts'
import { readLocalAddress } from '../../model/local-address.ts'
import type { Declaration } from '../../model/schemas.ts'
import type { CreateService } from './service.ts'

/** What a declaration occupies: a protocol id, a local address or a peer id. No two can have the same. */
export function nameOf(declaration: Declaration): string {
  if (declaration.kind === 'keep') return peerOf(declaration.target).toString()
  return declaration.kind === 'forward' ? readLocalAddress(declaration.listen).toString() : declaration.protocol
}

/** Checks a declaration as far as it can without starting it. */
export async function prepare(declaration: Declaration, home: string): Promise<CreateService> {
  switch (declaration.kind) {
    case 'serve':
      return (await import('./handler.ts')).prepareHandler(declaration, home)
    case 'expose':
      return (await import('./tunnel.ts')).prepareExpose(declaration)
    case 'forward':
      return (await import('./tunnel.ts')).prepareForward(declaration)
    case 'keep':
      return prepareKeep(declaration.target)
  }
}

function prepareKeep(target: string | string[]): CreateService {
  const peer = peerOf(target)
  return ({ host }) => ({
    async start() {
      // One configuration often serves a whole fleet, and so lists each node to itself.
      if (!host.id.equals(peer)) host.kept.add(target)
    },
    pause: async () => void host.kept.delete(peer),
  })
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
