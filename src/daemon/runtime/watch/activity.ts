import type { Connection } from '@libp2p/interface'
import type { PeerlineError } from '../../../../core/errors.ts'
import type { RequestInfo } from '../../../../protocols/calls/definition/events.ts'
import { CALL_PREFIX } from '../../../../protocols/services/tunnel/call-stream.ts'
import { fileLimit } from '../../../../transports/sockets/file-limit.ts'
import type { Host } from '../../../host/create-host.ts'
import { DEFAULT_MAX_CONNECTIONS } from '../../../host/options.ts'
import { rosterOf } from '../members.ts'
import { describeConnection } from '../operations.ts'
import type { Activity } from './history.ts'
import type { Journal } from './journal.ts'
import { describeRelayLimit, logRelayLimit } from './relay-limits.ts'
import type { RequestStats } from './request-stats.ts'

const REQUEST_EVENTS = ['response:sent', 'inbound:failure', 'response:received', 'outbound:failure'] as const

const RAISE_FILE_LIMIT = 'Raise it (LimitNOFILE under systemd)'

type EndedRequest = RequestInfo & { error?: PeerlineError }

/** Calls `listener` as each request ends, in either direction and however it went. Tunnels are counted apart. */
export function onRequestEnd(host: Host, listener: (request: EndedRequest, event: string) => void): void {
  for (const event of REQUEST_EVENTS) host.on(event, (request) => isRequest(request) && listener(request, event))
}

export const pendingRequestsOf = (host: Host): RequestInfo[] => host.pendingRequests().filter(isRequest)

const isRequest = ({ protocol }: RequestInfo): boolean => !protocol.startsWith(CALL_PREFIX)

/** Writes a host's events to the journal, and counts its requests. */
export function followHost(host: Host, journal: Journal, requests: RequestStats): void {
  onRequestEnd(host, ({ direction, peer, protocol, elapsedMs, error }, event) => {
    requests.record(direction, protocol, elapsedMs, error !== undefined)
    const relayLimit = describeRelayLimit(error)
    const level = relayLimit || (direction === 'inbound' && isOwnFault(error)) ? 'warn' : 'debug'
    if (!journal.wants(level)) return
    const fields = { peer: peer?.toString(), protocol, elapsedMs, code: error?.code }
    journal.record(level, event, `${protocol}: ${relayLimit ?? error?.message ?? 'answered'}`, fields)
  })
  for (const event of ['connection:open', 'connection:close'] as const) {
    host.on(event, (connection: Connection) => {
      if (!journal.wants('debug')) return
      const info = describeConnection(connection)
      journal.record('debug', event, `${info.peer} at ${info.address}`, info)
    })
  }
  journal.names = rosterOf(host).namesById
  host.on('member:add', ({ id }) => journal.record('info', 'member:add', `${id} is a member`, { peer: `${id}` }))
  host.on('member:remove', ({ name, id }) =>
    journal.record('info', 'member:remove', `${name} (${id}) was removed`, { peer: `${id}`, member: name }),
  )
  host.on('file-limit', ({ openFiles, maxSockets }) => {
    const message = `dropping sockets, since ${maxSockets} are open and ulimit -n is ${openFiles}. ${RAISE_FILE_LIMIT}`
    journal.record('warn', 'file-limit', message, { openFiles })
  })
  host.on('relay:limit', (event) => logRelayLimit(journal, event))
  host.on('storage:failure', ({ message }) => journal.record('error', 'storage:failure', message))
}

/** Warns if the limit on open files allows fewer connections than `maxConnections`. */
export function checkFileLimit(journal: Journal, maxConnections = DEFAULT_MAX_CONNECTIONS): void {
  const { openFiles, maxConnections: allowed } = fileLimit()
  if (allowed >= maxConnections) return
  const message = `ulimit -n is ${openFiles}, which allows ${allowed} of ${maxConnections} connections. ${RAISE_FILE_LIMIT}`
  journal.record('warn', 'file-limit', message, { openFiles })
}

export function totalsOf({ traffic }: Host, { totals: { inbound, outbound } }: RequestStats): Activity {
  const failures = inbound.failed + outbound.failed
  return {
    calls: inbound.answered + outbound.answered + failures,
    failures,
    sentBytes: 0,
    receivedBytes: 0,
    ...traffic,
  }
}

/** A handler that threw or ran out of time is worth a warning. A refused, cut or malformed request is not. */
function isOwnFault(error: PeerlineError | undefined): boolean {
  return error?.code === 'timeout' || (error?.code === 'no-response' && error.cause !== undefined)
}
