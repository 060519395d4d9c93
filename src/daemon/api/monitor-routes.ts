import { PeerlineError } from '../../../core/errors.ts'
import { measureConnections, statusOf } from '../runtime/watch/status.ts'
import { HttpError } from './http-error.ts'
import { type Route, route } from './route.ts'
import { PAGE_POLICY } from './status-page/assets.ts'
import { renderStatusPage } from './status-page/page.ts'

const MAX_PAGE_PEERS = 100
const MAX_PAGE_CONNECTIONS_PER_PEER = 10
const TEXT = 'text/plain; charset=utf-8'

/** What the metrics port serves without a token. None of it changes the daemon or shows a secret. */
export const monitorRoutes: Route[] = [
  route({
    method: 'GET',
    path: '/',
    summary: 'The status page',
    output: 'text/html; charset=utf-8',
    headers: { 'content-security-policy': PAGE_POLICY },
    async run(_, { daemon }) {
      const { libp2p } = daemon.host
      const shown = libp2p
        .getPeers()
        .slice(0, MAX_PAGE_PEERS)
        .flatMap((peer) => libp2p.getConnections(peer).slice(0, MAX_PAGE_CONNECTIONS_PER_PEER))
      const connections = await measureConnections(shown)
      const peers = { connections, paths: daemon.paths.list().slice(0, MAX_PAGE_PEERS), moves: daemon.paths.moves }
      return renderStatusPage(statusOf(daemon), peers, daemon.history.samples())
    },
  }),
  route({ method: 'GET', path: '/healthz', summary: '200 while the process answers', output: TEXT, run: () => 'ok\n' }),
  route({
    method: 'GET',
    path: '/readyz',
    summary: '200 while the daemon takes requests, and 503 while it starts or stops',
    output: TEXT,
    run(_, { daemon: { state } }) {
      if (state === 'ready') return 'ready\n'
      throw new PeerlineError('host-closed', `the daemon is ${state}`)
    },
  }),
  route({
    method: 'GET',
    path: '/metrics',
    summary: 'Prometheus metrics, if the daemon was started with --metrics',
    output: 'text/plain; version=0.0.4; charset=utf-8',
    run(_, { daemon: { metrics } }) {
      if (metrics) return metrics.metrics()
      throw new HttpError(404, 'not-found', 'metrics are off. Start the daemon with --metrics')
    },
  }),
]
