/** What the command and the control API do with members, on the daemon's host or on one that has only opened the home. */
import { PeerlineError } from '../../../core/errors.ts'
import { decodeTicket, hashOfSecret, isTicket } from '../../../protocols/services/joining/ticket.ts'
import { isName, keyOfPeer, type Roster } from '../../../transports/dial/roster.ts'
import type { Host } from '../../host/create-host.ts'
import type { Member } from '../../host/features/members/contract.ts'
import { readMembers } from '../../host/home/members-file.ts'
import type {
  Invite,
  Invited,
  Join,
  MemberInfo,
  MemberList,
  NewMember,
  RemovedMember,
} from '../model/member-schemas.ts'
import type { Declaration } from '../model/schemas.ts'

export const rosterOf = (host: Host): Roster => (host.libp2p.services.members as { roster: Roster }).roster

/** A warning for each name in the declarations that nobody has. */
export function reviewNames(host: Host, declarations: Declaration[]): string[] {
  return declarations.flatMap((declared) => {
    if (declared.kind === 'keep') return []
    const entries = declared.kind === 'forward' ? [declared.target].flat().filter(isName) : (declared.allow ?? [])
    return rosterOf(host)
      .review(entries.map(keyOfPeer))
      .map((warning) => `${declared.protocol}: ${warning}`)
  })
}

function describeMember(host: Host, { name, id, addresses, addedAt, isRelay }: Member): MemberInfo {
  const facts = { addresses: addresses.map(String), addedAt: addedAt.toISOString(), isRelay }
  return { name, id: `${id}`, ...facts, isConnected: host.isConnected(id) }
}

export function listMembers(host: Host): MemberList {
  return {
    members: host.members.list().map((member) => describeMember(host, member)),
    invitations: host.members.invitations().map((each) => ({ ...each, expiresAt: each.expiresAt.toISOString() })),
  }
}

export async function invite(host: Host, order: Invite): Promise<Invited> {
  const ticket = await host.members.invite(order)
  const { expiresAt, service } = decodeTicket(ticket)
  return { name: keyOfPeer(order.name), ticket, expiresAt: new Date(expiresAt).toISOString(), service }
}

export async function join(host: Host, { ticket, ...options }: Join, signal?: AbortSignal): Promise<MemberInfo> {
  return describeMember(host, await host.members.join(ticket, { ...options, signal }))
}

export async function addMember(host: Host, { name, target }: NewMember): Promise<MemberInfo> {
  return describeMember(host, await host.members.add(target, { name }))
}

/** Removes the member of that name or id, or withdraws the invitations for the name. */
export async function removeMember(host: Host, given: string): Promise<RemovedMember> {
  const name = host.members.get(given)?.name ?? keyOfPeer(given)
  const wasInvited = isName(name) && (await host.members.withdraw(name))
  const wasMember = await host.members.remove(name)
  if (wasMember || wasInvited) return { name, wasMember, wasInvited }
  throw new PeerlineError('invalid-argument', rosterOf(host).review([name])[0] ?? `${name} is not a member`)
}

/** Gives the inviter's name for a ticket, and joins first unless this home has used it. Any other target passes. */
export async function useTicket<Target>(
  home: string,
  target: Target,
  joinWith: (ticket: string) => Promise<{ name: string }>,
): Promise<Target | string> {
  const ticket = Array.isArray(target) && target.length === 1 ? target[0] : target
  if (!isTicket(ticket)) return target
  const hash = hashOfSecret(decodeTicket(ticket).secret)
  const { members } = await readMembers(home)
  return (members.find(({ tickets }) => tickets?.includes(hash)) ?? (await joinWith(ticket))).name
}
