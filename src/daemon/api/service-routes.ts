import { z } from 'zod'
import { stackOf } from '../../../core/address/multiaddr.ts'
import { readLocalAddress } from '../model/local-address.ts'
import * as schemas from '../model/schemas.ts'
import { HttpError } from './http-error.ts'
import { type Route, route } from './route.ts'

function listAndRemove(noun: string, ...kinds: schemas.Declaration['kind'][]): Route[] {
  const path = `/v1/${noun}s`
  return [
    route({
      method: 'GET',
      path,
      summary: `List the ${noun}s`,
      output: z.array(schemas.ServiceStatus),
      run: (_, { daemon }) => daemon.declared.list(...kinds),
    }),
    route({
      method: 'DELETE',
      path,
      summary: `Remove a ${noun} that was added through this API`,
      input: schemas.Named,
      output: schemas.ServiceStatus,
      async run({ name }, { daemon }) {
        const removed = await daemon.declared.remove(name, ...kinds)
        if (removed) return removed
        throw new HttpError(404, 'not-found', `there is no ${noun} named ${name}`)
      },
    }),
  ]
}

/** Handlers and tunnels. What is added here is saved, and comes back after a restart. */
export const serviceRoutes: Route[] = [
  ...listAndRemove('handler', 'serve'),
  route({
    method: 'POST',
    path: '/v1/handlers',
    summary: 'Serve a protocol with an HTTP service or a program, in place of any handler added earlier',
    input: schemas.Handler,
    output: schemas.Added,
    run(handler, { daemon, isOwner }) {
      // A leaked token must not be enough to run programs.
      if (handler.exec && !isOwner) throw new HttpError(403, 'refused', 'exec is taken only on the Unix socket')
      return daemon.declared.add({ kind: 'serve', ...handler })
    },
  }),
  ...listAndRemove('tunnel', 'expose', 'forward'),
  route({
    method: 'POST',
    path: '/v1/tunnels',
    summary: 'Expose a local service to peers, or forward a local address to a peer',
    input: schemas.Tunnel,
    output: schemas.Added,
    run(tunnel, { daemon, isOwner }) {
      // A tunnel to the control socket would give the token's holder all the rights of the daemon's user.
      const isUnix = stackOf(readLocalAddress(tunnel.kind === 'expose' ? tunnel.to : tunnel.listen)).includes('unix')
      if (isUnix && !isOwner) throw new HttpError(403, 'refused', 'a Unix address is taken only on the Unix socket')
      return daemon.declared.add(tunnel)
    },
  }),
]
