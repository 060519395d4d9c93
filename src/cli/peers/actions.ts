import { printable } from '../../../core/printable.ts'
import { requireDaemon } from '../../daemon/api/client.ts'
import { describeMove, describePath, formatAge, formatLatency } from '../../daemon/model/figures.ts'
import type { ConnectionInfo, KeptPeer, Peers } from '../../daemon/model/schemas.ts'
import type { CommonFlags } from '../shared/flags.ts'
import { print, printFields, printJson, printTable } from '../shared/output.ts'
import { withProgress } from '../shared/progress.ts'

/** What a row of `peers` needs, with a whole peer id and an IPv4 address. */
const WIDE_COLUMNS = 132

export function describeKept({ peer, isConnected, lastError }: KeptPeer): string {
  const reason = lastError?.replace(`cannot reach ${peer}: `, '')
  return `${peer} ${isConnected ? 'connected' : `redialing${reason ? ` (${reason})` : ''}`}`
}

export async function peers(flags: CommonFlags & { wide?: boolean }): Promise<void> {
  const listed = await (await requireDaemon(flags.home)).get<Peers>('/v1/peers')
  if (flags.json) return printJson(listed)
  const isNarrow = !flags.wide && process.stdout.isTTY && process.stdout.columns < WIDE_COLUMNS
  const rows = listed.connections.map(
    ({ peer, name, direction, transport, security, latencyMs, openedAt, address }) => [
      name && !flags.wide ? name : isNarrow ? `…${peer.slice(-8)}` : peer,
      ...[direction.replace('bound', ''), transport, security, formatLatency(latencyMs), formatAge(openedAt), address],
    ],
  )
  if (rows.length === 0) print('No peer is connected.')
  else printTable(['PEER', 'DIR', 'TRANSPORT', 'SECURITY', 'LATENCY', 'AGE', 'ADDRESS'], rows)
  // A daemon of an earlier release reports neither.
  const { paths = [], moves = [] } = listed
  const shorten = (line: string): string => (isNarrow ? line.replace(/\b\w{38,}(?=\w{8})/g, '…') : line)
  printFields({
    Paths: paths.map((path) => shorten(`${path.peer} ${describePath(path)}`)),
    Moves: moves.map((move) => shorten(`${formatAge(move.time)} ago, ${describeMove(move)}`)),
    Kept: listed.kept.filter(({ isConnected }) => !isConnected).map(describeKept),
  })
}

export async function connect(
  target: string,
  flags: CommonFlags & { keep?: boolean; timeout?: number },
): Promise<void> {
  const { keep, timeout: timeoutMs } = flags
  const daemon = await requireDaemon(flags.home)
  const connection = await withProgress(
    'Dialing…',
    daemon.post<ConnectionInfo>('/v1/connect', { target, keep, timeoutMs }),
  ).catch((error) => {
    if (keep && ['dial-failed', 'wrong-peer', 'timeout'].includes(error.code))
      error.message += '. The daemon keeps trying'
    throw error
  })
  if (flags.json) printJson(connection)
  else print(printable(`Connected to ${connection.peer} at ${connection.address}${keep ? ', and keeping it' : ''}`))
}

export async function disconnect(target: string, flags: CommonFlags): Promise<void> {
  const daemon = await requireDaemon(flags.home)
  const left = await daemon.post<{ peer: string; wasConnected: boolean; wasKept: boolean }>('/v1/disconnect', {
    target,
  })
  if (flags.json) return printJson(left)
  const what = left.wasConnected ? `Disconnected from ${left.peer}` : `${left.peer} was not connected`
  print(`${what}${left.wasKept ? ', and is no longer kept' : ''}`)
}
