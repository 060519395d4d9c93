import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client'
import { version } from '../../../core/version.ts'
import { transportOf } from '../runtime/operations.ts'
import type { RunningDaemon } from '../runtime/running-daemon.ts'
import { onRequestEnd, pendingRequestsOf } from '../runtime/watch/activity.ts'

const BUCKETS_SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30]

/** A daemon's Prometheus metrics. No label holds a peer id, an address or anything else that a peer chooses. */
export function createMetrics(daemon: RunningDaemon): Registry {
  const registry = new Registry()
  collectDefaultMetrics({ register: registry })
  addRequestMetrics(daemon, registry)
  addMoveMetrics(daemon, registry)
  addStateMetrics(daemon, registry)
  return registry
}

function addRequestMetrics({ host, requests: stats }: RunningDaemon, registry: Registry): void {
  const common = { registers: [registry], labelNames: ['direction', 'protocol'] }
  const requests = new Counter({ ...common, name: 'peerline_requests_total', help: 'Requests that have ended.' })
  const failures = new Counter({
    ...common,
    name: 'peerline_request_failures_total',
    help: 'Requests that have failed, by error code.',
    labelNames: [...common.labelNames, 'code'],
  })
  const durations = new Histogram({
    ...common,
    name: 'peerline_request_duration_seconds',
    help: 'How long answered requests took.',
    buckets: BUCKETS_SECONDS,
  })
  onRequestEnd(host, ({ direction, protocol, elapsedMs, error }) => {
    const labels = { direction, protocol: stats.labelOf(direction, protocol) }
    requests.inc(labels)
    if (error) failures.inc({ ...labels, code: error.code })
    else durations.observe(labels, elapsedMs / 1000)
  })
}

function addMoveMetrics({ host }: RunningDaemon, registry: Registry): void {
  const counter = (name: string, help: string, labelNames: string[]): Counter =>
    new Counter({ registers: [registry], name: `peerline_${name}`, help, labelNames })
  const losses = counter('path_losses_total', 'Times that running calls had to wait for a path.', [])
  const moves = counter('path_moves_total', 'Moves to another path, by transport.', ['from', 'to'])
  host.on('session:wait', () => losses.inc())
  host.on('session:move', ({ from, to }) =>
    moves.inc({ from: transportOf({ remoteAddr: from }), to: transportOf({ remoteAddr: to }) }),
  )
}

type Sample = [labels: Record<string, string>, value: number]

/** Metrics that are read from the daemon at each scrape. Samples with the same labels add up. */
function addStateMetrics(daemon: RunningDaemon, registry: Registry): void {
  const { host, declared } = daemon
  const add = (name: string, help: string, labelNames: string[], read: () => Sample[]): void => {
    const Metric = (name.endsWith('_total') ? Counter : Gauge) as typeof Gauge
    const collect = function (this: Gauge): void {
      this.reset()
      for (const [labels, value] of read()) this.inc(labels, value)
    }
    new Metric({ name: `peerline_${name}`, help, labelNames, registers: [registry], collect })
  }
  add('info', 'The version of Peerline.', ['version'], () => [[{ version }, 1]])
  add('peers', 'Peers that are connected.', [], () => [[{}, host.libp2p.getPeers().length]])
  add('connections', 'Open connections.', ['direction', 'transport'], () =>
    host.libp2p.getConnections().map((each) => [{ direction: each.direction, transport: transportOf(each) }, 1]),
  )
  add('paths', 'Paths to Peerline peers: direct, relayed or waiting.', ['state'], () =>
    daemon.paths.list().map(({ state }) => [{ state }, 1]),
  )
  add('kept_peers_down', 'Kept peers that are not connected.', [], () =>
    host.kept.list().map(({ isConnected }) => [{}, isConnected ? 0 : 1]),
  )
  add('requests_pending', 'Requests that are queued or running.', ['direction'], () =>
    pendingRequestsOf(host).map(({ direction }) => [{ direction }, 1]),
  )
  add('bytes_total', 'Bytes on all connections.', ['direction'], () => [
    [{ direction: 'sent' }, host.traffic?.sentBytes ?? 0],
    [{ direction: 'received' }, host.traffic?.receivedBytes ?? 0],
  ])
  add('tunnel_connections', 'Connections that tunnels are carrying.', ['kind'], () =>
    declared.list('expose', 'forward').map(({ declaration: { kind }, connections = 0 }) => [{ kind }, connections]),
  )
  if (host.autoTls === undefined && daemon.certificateFiles === undefined) return
  add('certificate_expiry_timestamp_seconds', 'When the first of the certificates expires, or 0 with none.', [], () => {
    const expiries = certificatesOf(daemon).flatMap(({ expirySeconds }) => expirySeconds || [])
    return [[{}, expiries.length > 0 ? Math.min(...expiries) : 0]]
  })
  add('certificate_failing', 'Whether any certificate is overdue, or the latest attempt to get it failed.', [], () => [
    [{}, Number(certificatesOf(daemon).some(({ isFailing }) => isFailing))],
  ])
  add(
    'certificates_expiry_timestamp_seconds',
    'When each certificate expires, or 0 before it is issued.',
    ['kind', 'name'],
    () => certificatesOf(daemon).map(({ labels, expirySeconds }) => [labels, expirySeconds]),
  )
  add(
    'certificates_failing',
    'Whether each certificate is overdue, or the latest attempt to get it failed.',
    ['kind', 'name'],
    () => certificatesOf(daemon).map(({ labels, isFailing }) => [labels, Number(isFailing)]),
  )
}

interface CertificateSample {
  labels: { kind: string; name: string }
  expirySeconds: number
  isFailing: boolean
}

function certificatesOf({ host, certificateFiles }: RunningDaemon): CertificateSample[] {
  const sample = (kind: string, name: string, expiresAt = '', failure: unknown = undefined): CertificateSample => ({
    labels: { kind, name },
    expirySeconds: Date.parse(expiresAt) / 1000 || 0,
    isFailing: failure !== undefined,
  })
  const file = certificateFiles?.status()
  const automatic = host.autoTls?.status().certificates ?? []
  return [
    ...(file ? [sample('file', file.names[0] ?? '', file.expiresAt, file.problem ?? file.lastError)] : []),
    ...automatic.map(({ kind, name, expiresAt, lastError, overdue }) =>
      sample(kind, name, expiresAt, lastError ?? overdue),
    ),
  ]
}
