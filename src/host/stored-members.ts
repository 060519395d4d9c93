/** Members and invitations as a home keeps them, in a file or in IndexedDB. */
import { multiaddr } from '@multiformats/multiaddr'
import { ALL_MEMBERS, isName, keyOfPeer } from '../../transports/dial/roster.ts'

export const MEMBERS_VERSION = 1

export interface StoredMember {
  name: string
  id: string
  /** The latest that are known, without the id. */
  addresses: string[]
  addedAt: string
  /** It gives its members a slot. */
  isRelay?: boolean
  /** The hashes of its tickets that this host has used. */
  tickets?: string[]
}

export interface StoredInvitation {
  name: string
  /** Of the ticket's secret. */
  hash: string
  expiresAt: string
  service?: string
  /** The one peer that the ticket works for from now on. */
  usedBy?: string
  isWithdrawn?: boolean
}

export interface StoredMembers {
  /** What the latest inviter called this host. It is suggested to those who join. */
  ownName?: string
  members: StoredMember[]
  invitations: StoredInvitation[]
}

export interface MemberStore {
  initial: StoredMembers | undefined
  write(content: StoredMembers): Promise<void>
}

export const hasExpired = ({ expiresAt }: StoredInvitation): boolean => Date.parse(expiresAt) <= Date.now()

export const isOpen = (each: StoredInvitation): boolean => !each.usedBy && !each.isWithdrawn && !hasExpired(each)

const isMemberName = (name: unknown): boolean => isName(name) && name === name.toLowerCase() && name !== ALL_MEMBERS

/** Throws unless the fields are as they should be. */
export function parseStoredMembers(fields: object): StoredMembers {
  const { ownName, members, invitations } = fields as StoredMembers
  if (!Array.isArray(members) || !Array.isArray(invitations)) throw new Error('it lacks members or invitations')
  for (const { name, id, addresses, tickets = [] } of members) {
    if (!isMemberName(name) || isName(id) || keyOfPeer(id) !== id) throw new Error('a member has a bad name or id')
    if (!Array.isArray(addresses) || !Array.isArray(tickets)) throw new Error(`${name} lacks its lists`)
    for (const address of addresses) multiaddr(address)
  }
  if (new Set(members.flatMap(({ name, id }) => [name, id])).size < 2 * members.length)
    throw new Error('two members have the same name or id')
  for (const { name, hash, expiresAt } of invitations) {
    if (!isMemberName(name) || typeof hash !== 'string' || Number.isNaN(Date.parse(expiresAt)))
      throw new Error('an invitation has a bad name, hash or time')
  }
  return { ownName: isName(ownName) ? ownName : undefined, members, invitations }
}
