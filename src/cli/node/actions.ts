/** The commands that watch or control the running daemon. */
import { pipeline } from 'node:stream/promises'
import { toPeerlineError } from '../../../core/errors.ts'
import { requireDaemon } from '../../daemon/api/client.ts'
import { describeCertificates, describeOverride, formatAge, formatBytes } from '../../daemon/model/figures.ts'
import type { Reloaded, Status } from '../../daemon/model/schemas.ts'
import { describeKept } from '../peers/actions.ts'
import { serviceFields } from '../services/lines.ts'
import type { CommonFlags } from '../shared/flags.ts'
import { print, printFields, printJson, printWarnings } from '../shared/output.ts'
import { withProgress } from '../shared/progress.ts'

export async function status(flags: CommonFlags): Promise<void> {
  const status = await (await requireDaemon(flags.home)).get<Status>('/v1/status')
  if (flags.json) return printJson(status)
  const { traffic, requests } = status
  const outcomes = ({ answered, failed }: Status['requests']['inbound']) => `${answered} answered, ${failed} failed`
  printFields({
    Id: status.id,
    State: `${status.state}, up for ${formatAge(status.startedAt)} (version ${status.version}, process ${status.pid})`,
    Addresses: status.addresses,
    Peers: `${status.peers} connected`,
    Kept: status.kept.map(describeKept),
    Bootstrap: status.bootstrap.map(describeKept),
    Relays: status.relays.map(({ hasSlot, ...relay }) =>
      hasSlot ? `${relay.peer} holds a slot` : describeKept({ ...relay, isConnected: false }),
    ),
    DHT: status.dht === 'off' ? undefined : status.dht,
    Traffic: `${formatBytes(traffic.receivedBytes)} received, ${formatBytes(traffic.sentBytes)} sent`,
    Requests: [`inbound: ${outcomes(requests.inbound)}`, `outbound: ${outcomes(requests.outbound)}`],
    ...serviceFields([...status.handlers, ...status.tunnels]),
    Certificate: describeCertificates(status),
    'Control API': status.api,
    'Status page': status.metrics,
  })
}

export async function events(flags: CommonFlags & { level: string }): Promise<void> {
  const lines = await (await requireDaemon(flags.home)).open(`/v1/events?level=${flags.level}`)
  await pipeline(lines, process.stdout, { end: false }).catch((error) => {
    throw toPeerlineError(error, 'connection-closed', 'the stream of events broke')
  })
}

export async function reload(flags: CommonFlags): Promise<void> {
  const reloaded = await (await requireDaemon(flags.home)).post<Reloaded>('/v1/reload')
  if (flags.json) return printJson(reloaded)
  const { needsRestart, restartFor = needsRestart, overridden = [], warnings = [] } = reloaded
  print(needsRestart.length > 0 ? `Reloaded. A restart is needed for: ${restartFor.join(', ')}` : 'Reloaded.')
  printWarnings([...overridden.map(describeOverride), ...warnings])
}

export async function stop(flags: CommonFlags): Promise<void> {
  const daemon = await requireDaemon(flags.home)
  const stopped = await withProgress('Waiting for tunnels and requests to finish…', daemon.post('/v1/stop'))
  if (flags.json) printJson(stopped)
  else print('Stopped.')
}
