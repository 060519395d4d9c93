import type { PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Target } from '../../../../transports/dial/target.ts'
import type { WaitOptions } from '../../host.ts'

export interface MemberOptions {
  /**
   * Takes calls and streams from members alone, so with no members from nobody. A stranger can only try a ticket. Peers
   * that this host has dialed, such as its relays, keep working and cannot call it.
   */
  membersOnly?: boolean
}

/** A peer that this host has given a name. */
export interface Member {
  name: string
  id: PeerId
  /** The latest that are known. Each ends in `/p2p/<id>`. */
  addresses: Multiaddr[]
  addedAt: Date
  /** It relays for its members, so this host keeps a slot there. */
  isRelay: boolean
}

/** A ticket that can still be used. */
export interface Invitation {
  name: string
  expiresAt: Date
  service?: string
}

export interface InviteOptions {
  /** What the peer will be called here: a letter, and then up to 31 letters, digits, `-` and `_`. Case is ignored. */
  name: string
  /** How long the ticket can be used. Default one hour. */
  ttlMs?: number
  /** A protocol id for the ticket to carry, which `peerline pipe` then needs no argument for. It grants nothing. */
  service?: string
}

export interface JoinOptions extends WaitOptions {
  /** What the inviter will be called here. Default: the name that it has here already, or else one that it suggests. */
  name?: string
}

/** A host's members. A change is in `home` before its promise resolves. */
export interface Members {
  /** Gives a ticket for one peer. It is a secret. If a member has the name already, only that member can use it. */
  invite(options: InviteOptions): Promise<string>
  /**
   * Makes this host and the ticket's inviter each other's members, and gives the inviter. It is safe to repeat. Where
   * the ticket is at fault, the error's `data.ticket` says how.
   */
  join(ticket: string, options?: JoinOptions): Promise<Member>
  /** Names a peer without a ticket. The peer is not told. */
  add(target: Target, options: { name: string }): Promise<Member>
  /** Ends the member's calls and connections with `refused`, and voids its tickets. Tells whether it was a member. */
  remove(member: Target): Promise<boolean>
  /** Voids the open invitations for a name, and tells whether there was one. */
  withdraw(name: string): Promise<boolean>
  list(): Member[]
  /** Finds a member by its name or id. */
  get(member: Target): Member | undefined
  invitations(): Invitation[]
}

/** Merged into `Host`. */
export interface HostWithMembers {
  /** The peers that this host has given a name. A name works wherever a target or a peer id does. */
  readonly members: Members
}
