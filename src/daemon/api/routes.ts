import { z } from 'zod'
import type { AutoTls } from '../../../autotls/client/service.ts'
import { PeerlineError } from '../../../core/errors.ts'
import * as schemas from '../model/schemas.ts'
import { ownIdentity } from '../runtime/operations.ts'
import type { RunningDaemon } from '../runtime/running-daemon.ts'
import { LEVELS } from '../runtime/watch/journal.ts'
import { statusOf } from '../runtime/watch/status.ts'
import { eventStream } from './event-stream.ts'
import { memberRoutes } from './member-routes.ts'
import { monitorRoutes } from './monitor-routes.ts'
import { openApiDocument } from './openapi.ts'
import { peerRoutes } from './peer-routes.ts'
import { type Route, route } from './route.ts'
import { serviceRoutes } from './service-routes.ts'

function autoTlsOf({ host }: RunningDaemon): AutoTls {
  if (host.autoTls) return host.autoTls
  throw new PeerlineError('invalid-argument', 'AutoTLS is off in this daemon. Start it with --autotls')
}

/** The whole control API. */
export const routes: Route[] = [
  route({
    method: 'GET',
    path: '/v1/id',
    summary: "This node's id, addresses and protocols",
    output: schemas.Identity,
    run: (_, { daemon }) => ownIdentity(daemon.host),
  }),
  route({
    method: 'GET',
    path: '/v1/status',
    summary: "The daemon's state, addresses, traffic, services and certificates",
    output: schemas.Status,
    run: (_, { daemon }) => statusOf(daemon),
  }),
  ...peerRoutes,
  ...memberRoutes,
  ...serviceRoutes,
  route({
    method: 'GET',
    path: '/v1/certificate',
    summary: 'The state of AutoTLS and its certificates',
    output: schemas.AutoTls,
    run: (_, { daemon }) => autoTlsOf(daemon).status(),
  }),
  route({
    method: 'POST',
    path: '/v1/certificate/renew',
    summary: 'Order certificates now, and answer when that attempt ends',
    input: schemas.Renewal,
    output: schemas.AutoTls,
    run: (which, { daemon, signal }) => autoTlsOf(daemon).renew({ ...which, signal }),
  }),
  route({
    method: 'GET',
    path: '/v1/events',
    summary: 'Follow what happens, as a line of JSON for each event',
    input: z.strictObject({ level: z.enum(LEVELS).optional().describe('The least level to send. Default debug') }),
    output: 'application/x-ndjson',
    run: ({ level = 'debug' }, { daemon }) => eventStream(daemon.journal, level),
  }),
  route({
    method: 'POST',
    path: '/v1/reload',
    summary: 'Read the configuration again, as on SIGHUP',
    output: schemas.Reloaded,
    run: (_, { daemon }) => daemon.reload(),
  }),
  route({
    method: 'POST',
    path: '/v1/stop',
    summary: 'Stop the daemon, and answer once its requests have finished and its home is free',
    output: z.object({ stopped: z.literal(true) }),
    run: (_, { daemon }) => daemon.stop().then(() => ({ stopped: true as const })),
  }),
  route({
    method: 'GET',
    path: '/v1/openapi.json',
    summary: 'This API as an OpenAPI 3.1 document',
    output: z.record(z.string(), z.unknown()),
    run: () => openApiDocument(routes),
  }),
  ...monitorRoutes,
]
