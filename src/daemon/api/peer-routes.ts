import { z } from 'zod'
import * as schemas from '../model/schemas.ts'
import { rosterOf } from '../runtime/members.ts'
import * as operations from '../runtime/operations.ts'
import { keptPeersOf, measureConnections } from '../runtime/watch/status.ts'
import { type Route, route } from './route.ts'

/** Finding, calling and leaving peers. */
export const peerRoutes: Route[] = [
  route({
    method: 'GET',
    path: '/v1/peers',
    summary: "List the open connections, with their latency, the kept peers, and each peer's path",
    output: schemas.Peers,
    async run(_, { daemon }) {
      const { namesById } = rosterOf(daemon.host)
      const measured = await measureConnections(daemon.host.libp2p.getConnections())
      const connections = measured.map((each) => ({ ...each, name: namesById.get(each.peer) }))
      return { connections, kept: keptPeersOf(daemon), paths: daemon.paths.list(), moves: daemon.paths.moves }
    },
  }),
  route({
    method: 'POST',
    path: '/v1/connect',
    summary: 'Connect to a peer',
    input: schemas.Connect,
    output: schemas.ConnectionInfo,
    async run({ target, timeoutMs, keep }, { daemon: { host, declared }, signal }) {
      if (keep) await declared.add({ kind: 'keep', target })
      return operations.describeConnection(await host.connect(target, { timeoutMs, signal }))
    },
  }),
  route({
    method: 'POST',
    path: '/v1/disconnect',
    summary: 'Close the connections to a peer, and stop keeping it',
    input: schemas.Dial.pick({ target: true }),
    output: z.object({ peer: z.string(), wasConnected: z.boolean(), wasKept: z.boolean() }),
    run: ({ target }, { daemon }) => operations.disconnect(daemon.host, daemon.declared, target),
  }),
  route({
    method: 'POST',
    path: '/v1/identify',
    summary: 'Ask a peer for its addresses and protocols',
    input: schemas.Dial,
    output: schemas.Identity,
    run: (dial, { daemon, signal }) => operations.identify(daemon.host, dial, signal),
  }),
  route({
    method: 'POST',
    path: '/v1/ping',
    summary: 'Measure one round trip',
    input: schemas.Dial,
    output: schemas.Pong,
    run: (dial, { daemon, signal }) => operations.ping(daemon.host, dial, signal),
  }),
  route({
    method: 'POST',
    path: '/v1/perf',
    summary: 'Measure throughput to a peer that serves /perf/1.0.0',
    input: schemas.PerfRequest,
    output: schemas.PerfReport,
    run: (order, { daemon, signal }) => operations.perf(daemon.host, order, signal),
  }),
  route({
    method: 'GET',
    path: '/v1/traffic',
    summary: 'Count the bytes of the open connections to a peer. Relayed and QUIC connections count as 0',
    input: schemas.Dial.pick({ target: true }),
    output: schemas.Traffic,
    run: (dial, { daemon }) => operations.traffic(daemon.host, dial),
  }),
  route({
    method: 'POST',
    path: '/v1/request',
    summary: "Send the body to a peer as one request, and give the reply's bytes. Hanging up cancels it",
    input: schemas.Call,
    takesBytes: true,
    output: 'application/octet-stream',
    run: (call, { daemon, bytes, signal }) => operations.request(daemon.host, call, bytes, signal),
  }),
]
