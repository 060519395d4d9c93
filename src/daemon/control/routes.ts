import { z } from 'zod'
import type { AutoTls } from '../../../autotls/service.ts'
import { PeerlineError } from '../../../core/errors.ts'
import type { Daemon } from '../daemon.ts'
import * as operations from '../operations.ts'
import { type Route, route } from './route.ts'
import * as schemas from './schemas.ts'

export const monitorRoutes: Route[] = []

function autoTlsOf({ host }: Daemon): AutoTls {
  const { autoTls } = host as { autoTls?: AutoTls }
  if (autoTls) return autoTls
  throw new PeerlineError('invalid-argument', 'AutoTLS is off in this daemon. Start it with --autotls')
}

export const routes: Route[] = [
  route({
    method: 'GET',
    path: '/v1/id',
    summary: '',
    output: schemas.Identity,
    run: (_, { daemon }) => operations.ownIdentity(daemon.host),
  }),
  route({
    method: 'POST',
    path: '/v1/identify',
    summary: '',
    input: schemas.Dial,
    output: schemas.Identity,
    run: (dial, { daemon, signal }) => operations.identify(daemon.host, dial, signal),
  }),
  route({
    method: 'POST',
    path: '/v1/ping',
    summary: '',
    input: schemas.Dial,
    output: schemas.Pong,
    run: (dial, { daemon, signal }) => operations.ping(daemon.host, dial, signal),
  }),
  route({
    method: 'POST',
    path: '/v1/perf',
    summary: '',
    input: schemas.PerfOrder,
    output: schemas.PerfReport,
    run: (order, { daemon, signal }) => operations.perf(daemon.host, order, signal),
  }),
  route({
    method: 'POST',
    path: '/v1/request',
    summary: '',
    input: schemas.Call,
    takesBytes: true,
    output: 'application/octet-stream',
    run: (call, { daemon, bytes, signal }) => operations.request(daemon.host, call, bytes, signal),
  }),
  route({
    method: 'GET',
    path: '/v1/certificate',
    summary: '',
    output: z.unknown(),
    run: (_, { daemon }) => autoTlsOf(daemon).status(),
  }),
  route({
    method: 'POST',
    path: '/v1/certificate/renew',
    summary: '',
    output: z.unknown(),
    run: (_, { daemon, signal }) => autoTlsOf(daemon).renew({ signal }),
  }),
]
