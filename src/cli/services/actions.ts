import { PeerlineError } from '../../../core/errors.ts'
import { printable } from '../../../core/printable.ts'
import { type DaemonClient, findDaemon, requireDaemon } from '../../daemon/api/client.ts'
import { TABLES, type TableName, toDeclaration } from '../../daemon/config/declarations.ts'
import { readArgument, type Shape } from '../../daemon/config/kinds.ts'
import { keyOf } from '../../daemon/config/settings.ts'
import { readLocalAddress } from '../../daemon/model/local-address.ts'
import type { Invite, Invited } from '../../daemon/model/member-schemas.ts'
import type { Added, Declaration, Expose, ServiceStatus, Status } from '../../daemon/model/schemas.ts'
import { useTicket } from '../members/home-members.ts'
import type { CommonFlags } from '../shared/flags.ts'
import { print, printFields, printJson, printWarnings } from '../shared/output.ts'
import { describeService, serviceFields } from './lines.ts'

interface ServiceFlags extends CommonFlags {
  config?: string
  listen?: string[]
  allow?: string[]
  invite?: string
  ttl?: number
  [flag: string]: unknown
}

export function serve(protocol: string, command: string[], flags: ServiceFlags): Promise<void> {
  if (flags.exec ? command.length === 0 : flags.http === undefined || command.length > 0) {
    throw new PeerlineError('invalid-argument', 'give either --http URL, or --exec -- PROGRAM [ARGUMENT…]')
  }
  return declare('serve', { protocol, exec: flags.exec && command }, flags)
}

/** Hands a handler or tunnel to the running daemon, or else runs a daemon for it in the foreground. */
export async function declare(kind: TableName, operands: Record<string, unknown>, flags: ServiceFlags): Promise<void> {
  if (kind !== 'forward' && !flags.allow && !flags.public && flags.invite === undefined) {
    throw new PeerlineError(
      'invalid-argument',
      'say who may use it: --allow PEER… for some, or --public for every peer',
    )
  }
  if (typeof operands.target === 'string') operands.target = await useTicket(operands.target, { home: flags.home })
  const { invite: name, ttl: ttlMs } = flags
  const allow = name === undefined ? flags.allow : [...(flags.allow ?? []), name]
  const declaration = read(kind, operands, { ...flags, allow })
  const invitation = name === undefined ? undefined : { name, ttlMs, service: `${operands.protocol}` }
  const { home, config, listen, json } = flags
  const daemon = await findDaemon(home)
  if (daemon === undefined) {
    if (!json) process.stderr.write(`No daemon is running in ${printable(home)}, so this runs as one until stopped.\n`)
    return (await import('../node/daemon.ts')).runDaemon({ home, config, listen, json }, declaration, invitation)
  }
  if (listen) throw new PeerlineError('invalid-argument', '--listen cannot change the daemon that is already running')
  if (invitation) return exposeAndInvite(daemon, declaration as Expose, invitation, flags)
  const { kind: _, ...handler } = declaration
  const added = await (kind === 'serve'
    ? daemon.post<Added>('/v1/handlers', handler)
    : daemon.post<Added>('/v1/tunnels', declaration))
  if (json) return printJson(added)
  printFields(serviceFields([added]))
  printWarnings(added.warnings ?? [])
  print(`It lasts through restarts, until: peerline close ${printable(added.name)}`)
}

/** Those who were invited to the same tunnel before stay allowed, unless `--allow` gives the list anew. */
async function exposeAndInvite(
  daemon: DaemonClient,
  expose: Expose,
  invitation: Invite,
  flags: ServiceFlags,
): Promise<void> {
  const tunnels = await daemon.get<ServiceStatus[]>('/v1/tunnels')
  const earlier = tunnels.flatMap(({ declaration: each }) =>
    each.kind === 'expose' && each.protocol === expose.protocol && each.to === expose.to ? (each.allow ?? []) : [],
  )
  const allow = [...new Set([...(flags.allow ? [] : earlier), ...(expose.allow ?? [])])]
  // The invitation comes first, so that its name is known. If the tunnel fails, nobody ever sees the ticket.
  const invited = await daemon.post<Invited>('/v1/invitations', invitation)
  const added = await daemon.post<Added>('/v1/tunnels', { ...expose, allow })
  if (flags.json) return printJson({ ...added, ticket: invited.ticket, expiresAt: invited.expiresAt })
  const notes = [`Exposing ${describeService(added)}`, ...(added.warnings ?? []).map((each) => `Warning: ${each}`)]
  for (const note of notes) process.stderr.write(`${printable(note, note.length)}\n`)
  ;(await import('../members/actions.ts')).printTicket(invited)
}

function read(kind: TableName, operands: Record<string, unknown>, flags: ServiceFlags): Declaration {
  const values = Object.entries<Shape>(TABLES[kind]).flatMap(([name, shape]) => {
    const [source, given] = name in operands ? [`<${name}>`, operands[name]] : [`--${keyOf(name)}`, flags[name]]
    return given === undefined ? [] : [[name, readArgument(source, shape, given)]]
  })
  return toDeclaration(kind, Object.fromEntries(values), process.cwd())
}

/** Removes the handler or tunnel of that name, or else every forward of that protocol. */
export async function close(given: string, flags: CommonFlags): Promise<void> {
  const daemon = await requireDaemon(flags.home)
  const { handlers, tunnels } = await daemon.get<Status>('/v1/status')
  const all = [...handlers, ...tunnels]
  const address = asLocalAddress(given)
  const named = all.filter(({ name }) => name === given || name === address)
  const chosen =
    named.length > 0 ? named : all.filter(({ declaration: d }) => d.kind === 'forward' && d.protocol === given)
  if (chosen.length === 0) {
    const names = all.map(({ name }) => name).join(', ') || 'none'
    throw new PeerlineError('invalid-argument', `no handler or tunnel is named ${given}. The daemon has: ${names}`)
  }
  for (const { name, declaration } of chosen) {
    const path = declaration.kind === 'serve' ? '/v1/handlers' : '/v1/tunnels'
    const removed = await daemon.delete<ServiceStatus>(`${path}?${new URLSearchParams({ name })}`)
    if (flags.json) printJson(removed)
    else print(`Closed ${printable(describeService(removed))}`)
  }
}

function asLocalAddress(text: string): string | undefined {
  try {
    return readLocalAddress(text).toString()
  } catch {
    return undefined
  }
}
