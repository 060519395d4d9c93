import { peerOf } from '../../../../transports/dial/target.ts'
import { checkDeclaration } from '../../config/check-declaration.ts'
import { singleOf } from '../../model/declarations.ts'
import type { Declaration } from '../../model/schemas.ts'
import { rosterOf } from '../members.ts'
import type { Service, ServiceContext } from './service.ts'

/** Checks a declaration, and makes its service without starting it. */
export async function createService(declaration: Declaration, context: ServiceContext): Promise<Service> {
  await checkDeclaration(declaration, context.home)
  switch (declaration.kind) {
    case 'serve':
      return (await import('./handler.ts')).handlerService(declaration, context)
    case 'expose':
      return (await import('./tunnel.ts')).exposeService(declaration, context)
    case 'forward':
      return (await import('./tunnel.ts')).forwardService(declaration, context)
    case 'keep':
      return keepService(singleOf(declaration.target), context)
  }
}

function keepService(target: string | string[], { host }: ServiceContext): Service {
  const peer = peerOf(rosterOf(host).unalias(target))
  return {
    async start() {
      // One configuration often serves a whole fleet, and so lists each node to itself.
      if (!host.id.equals(peer)) host.kept.add(target)
    },
    pause: async () => void host.kept.delete(peer),
  }
}
