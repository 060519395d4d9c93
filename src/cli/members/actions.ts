import { renderUnicodeCompact } from 'uqr'
import { PeerlineError } from '../../../core/errors.ts'
import { decodeTicket } from '../../../protocols/services/joining/ticket.ts'
import { findDaemon, requireDaemon } from '../../daemon/api/client.ts'
import type { SettingFlags } from '../../daemon/config/load.ts'
import { formatAge, formatSpan } from '../../daemon/model/figures.ts'
import type { Invited, MemberInfo, MemberList, RemovedMember } from '../../daemon/model/member-schemas.ts'
import { addMember, removeMember } from '../../daemon/runtime/members.ts'
import { readMembers } from '../../host/home/members-file.ts'
import { decodeTextFile } from '../../host/home/text-file.ts'
import { isOpen } from '../../host/stored-members.ts'
import type { CommonFlags } from '../shared/flags.ts'
import { readBytes, STANDARD_INPUT } from '../shared/io.ts'
import { print, printJson, printTable } from '../shared/output.ts'
import { withProgress } from '../shared/progress.ts'
import { joinFromHome, withMembers } from './home-members.ts'

const MAX_TICKET_FILE_BYTES = 64 * 1024

const timeLeft = (expiresAt: string): string => formatSpan(Date.parse(expiresAt) - Date.now() + 1000)

export async function invite(name: string, { home, json, ttl }: CommonFlags & { ttl?: number }): Promise<void> {
  const invited = await (await requireDaemon(home)).post<Invited>('/v1/invitations', { name, ttlMs: ttl })
  if (json) printJson(invited)
  else printTicket(invited)
}

/** Standard output gets the ticket alone. Capitals make a smaller QR code, and its colours suit any terminal's own. */
export function printTicket({ name, ticket, expiresAt }: Invited): void {
  if (process.stdout.isTTY && process.stderr.isTTY) {
    const rows = renderUnicodeCompact(ticket.toUpperCase(), { border: 2 }).split('\n')
    process.stderr.write(
      rows.map((row) => (process.stderr.hasColors() ? `\x1b[97;40m${row}\x1b[0m\n` : `${row}\n`)).join(''),
    )
  }
  print(ticket)
  if (!process.stderr.isTTY) return
  const expiry = `It works once, and expires in ${timeLeft(expiresAt)}, at ${expiresAt}.`
  process.stderr.write(`Keep this ticket secret: whoever uses it first becomes "${name}".\n${expiry}\n`)
}

export async function join(
  given: string,
  flags: CommonFlags & SettingFlags & { name?: string; timeout?: number },
): Promise<void> {
  const ticket = given === STANDARD_INPUT ? decodeTextFile(await readBytes(given, MAX_TICKET_FILE_BYTES)) : given
  decodeTicket(ticket)
  const order = { ticket, name: flags.name, timeoutMs: flags.timeout }
  const member = await withProgress('Joining…', joinFromHome(order, flags))
  if (flags.json) return printJson(member)
  print(`Joined ${member.name} (${member.id})`)
  if (member.isRelay) print('It is a relay, through which peers can reach this node whenever its daemon runs.')
}

export async function members(
  action: 'list' | 'add' | 'remove' | undefined,
  name: string | undefined,
  target: string | undefined,
  flags: CommonFlags,
): Promise<void> {
  if (action === 'add' && name !== undefined && target !== undefined) return add(name, target, flags)
  if (action === 'remove' && name !== undefined && target === undefined) return remove(name, flags)
  if ((action ?? 'list') === 'list' && name === undefined) return list(flags)
  throw new PeerlineError('invalid-argument', 'give "list", "add NAME PEER" or "remove NAME"')
}

async function add(name: string, target: string, flags: CommonFlags): Promise<void> {
  const order = { name, target }
  const added = await withMembers<MemberInfo>(
    flags,
    (daemon) => daemon.post('/v1/members', order),
    (host) => addMember(host, order),
  )
  if (flags.json) printJson(added)
  else print(`Added ${added.name} (${added.id})`)
}

async function remove(name: string, flags: CommonFlags): Promise<void> {
  const path = `/v1/members?${new URLSearchParams({ name })}`
  const removed = await withMembers<RemovedMember>(
    flags,
    (daemon) => daemon.delete(path),
    (host) => removeMember(host, name),
  )
  if (flags.json) printJson(removed)
  else print(removed.wasMember ? `Removed ${removed.name}` : `Withdrew the invitation for ${removed.name}`)
}

async function list({ home, json }: CommonFlags): Promise<void> {
  const listed = (await (await findDaemon(home))?.get<MemberList>('/v1/members')) ?? (await storedList(home))
  if (json) return printJson(listed)
  const rows = [
    ...listed.members.map(({ name, id, isConnected, isRelay, addedAt }) => {
      const state = [isConnected ? 'connected' : 'not connected', ...(isRelay ? ['relay'] : [])].join(', ')
      return [name, id, state, formatAge(addedAt)]
    }),
    ...listed.invitations.map(({ name, expiresAt }) => [name, '-', `invited, for ${timeLeft(expiresAt)} more`, '-']),
  ]
  if (rows.length === 0) print('There are no members. Invite one with: peerline invite NAME')
  else printTable(['NAME', 'PEER', 'STATE', 'AGE'], rows)
}

async function storedList(home: string): Promise<MemberList> {
  const stored = await readMembers(home)
  return {
    members: stored.members.map(({ name, id, addresses, addedAt, isRelay = false }) => {
      return { name, id, addresses: addresses.map((each) => `${each}/p2p/${id}`), addedAt, isRelay, isConnected: false }
    }),
    invitations: stored.invitations
      .filter(isOpen)
      .map(({ name, expiresAt, service }) => ({ name, expiresAt, service })),
  }
}
