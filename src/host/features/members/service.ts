import type { Connection, IdentifyResult, PeerId } from '@libp2p/interface'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { MAX_UNDERLAYS } from '../../../../core/address/underlays.ts'
import { invalidArgument, wholeNumber } from '../../../../core/checks.ts'
import type { Emitter } from '../../../../core/emitter.ts'
import { PeerlineError, toPeerlineError } from '../../../../core/errors.ts'
import { checkGuards } from '../../../../core/known-names.ts'
import { NUMBER, type OptionKinds, STRING } from '../../../../core/option-kinds.ts'
import { withTimeout } from '../../../../core/signals.ts'
import { warn } from '../../../../core/warnings.ts'
import type { CallService } from '../../../../protocols/calls/service.ts'
import { UNLIMITED_STREAMS } from '../../../../protocols/connection/negotiation/opener.ts'
import * as tickets from '../../../../protocols/services/joining/ticket.ts'
import * as wire from '../../../../protocols/services/joining/wire.ts'
import { isJsOnly, withPeerId } from '../../../../transports/dial/address.ts'
import { ALL_MEMBERS, isName, keyOfPeer, type Roster } from '../../../../transports/dial/roster.ts'
import { parseTarget, peerOf, type Target, transportsOf } from '../../../../transports/dial/target.ts'
import type { Components } from '../../feature.ts'
import { type BaseHost, type HostEvents, WAIT_OPTIONS } from '../../host.ts'
import type { MemberStore, StoredInvitation, StoredMember } from '../../stored-members.ts'
import { hasExpired } from '../../stored-members.ts'
import type { Invitation, InviteOptions, JoinOptions, Member, Members } from './contract.ts'
import { dismiss } from './dismiss.ts'
import { Guesses } from './guesses.ts'
import { MemberReach, type ReachInit } from './reach.ts'
import { MemberRecords } from './records.ts'

// One lazy module serves both, since each further one splits a page's first load into more files.
export { createFeature } from './members-only.ts'

const DEFAULT_TTL_MS = 3_600_000
const MAX_TTL_MS = 10 * 365 * 24 * 3_600_000
const DEFAULT_JOIN_MS = 30_000
const MAX_ADDRESS_BYTES = 400
const MAX_TICKETS_PER_MEMBER = 64
const INVITE_OPTIONS: OptionKinds<InviteOptions> = { name: STRING, ttlMs: NUMBER, service: STRING }
const JOIN_OPTIONS: OptionKinds<JoinOptions> = { ...WAIT_OPTIONS, name: STRING }

export interface MembersInit extends ReachInit {
  options: ReachInit['options'] & { allow?: readonly unknown[] }
  /** Imports this module, in the platform's way. */
  load(): Promise<{ MemberService: typeof MemberService }>
  store?: MemberStore
  events: Emitter<HostEvents>
  /** Suggested to those who join, until an inviter has named this host. */
  machineName?: string
}

/** The implementation of {@link Members}. */
export class MemberService implements Members {
  readonly #init: MembersInit
  readonly #roster: Roster
  readonly #records: MemberRecords
  readonly #guesses = new Guesses()
  #host!: BaseHost
  #reach!: MemberReach

  constructor(init: MembersInit) {
    this.#init = init
    this.#roster = init.context.roster
    this.#records = new MemberRecords(init.context, init.store)
    init.context.addressBook.ofMember = (id) => this.#records.members.get(id)?.addresses.map((a) => multiaddr(a)) ?? []
  }

  async start(components: Components, host: BaseHost): Promise<this> {
    this.#host = host
    this.#reach = new MemberReach(this.#init, components, host)
    components.events.addEventListener('peer:identify', ({ detail }) => this.#onIdentify(detail))
    if (this.#records.invitations.size > 0) await this.#serveJoins()
    await this.#reach.follow([...this.#records.members.values()])
    return this
  }

  close(): Promise<void> {
    return this.#records.close()
  }

  list(): Member[] {
    return [...this.#records.members.values()].map(toMember)
  }

  get(member: Target): Member | undefined {
    const stored = this.#find(member)
    return stored && toMember(stored)
  }

  invitations(): Invitation[] {
    const open = this.#records.openInvitations()
    return open.map(({ name, expiresAt, service }) => ({ name, expiresAt: new Date(expiresAt), service }))
  }

  async invite(options: InviteOptions): Promise<string> {
    checkGuards('invite', options, INVITE_OPTIONS)
    const { ttlMs = DEFAULT_TTL_MS, service } = options
    const name = readName(options.name)
    const expiresAt = Date.now() + wholeNumber('ttlMs', ttlMs, 1, MAX_TTL_MS)
    if (service !== undefined && !/^\/[!-~]{1,255}$/.test(service))
      throw invalidArgument('service', 'a protocol id', service)
    const { addresses } = this.#introduction()
    if (addresses.length === 0)
      throw new PeerlineError('invalid-argument', 'nobody could reach this host: it must listen, or have a relay')
    if (this.#init.options.allow?.length)
      warn(`this host has an allow list, which must admit ${name} before it can join`)
    const secret = crypto.getRandomValues(new Uint8Array(tickets.SECRET_BYTES))
    const hash = tickets.hashOfSecret(secret)
    await this.#records.addInvitation({ name, hash, expiresAt: new Date(expiresAt).toISOString(), service })
    await this.#serveJoins()
    return tickets.encodeTicket({ inviter: this.#host.id, addresses, expiresAt, service, secret })
  }

  async join(text: string, options: JoinOptions = {}): Promise<Member> {
    checkGuards('join', options, JOIN_OPTIONS)
    const ticket = tickets.decodeTicket(text)
    const id = this.#otherId(ticket.inviter)
    const asked = options.name === undefined ? undefined : this.#freeName(options.name, id)
    const [connection, welcome] = await this.#ask(ticket, options)
    const known = this.#records.members.get(id)
    const name = asked === undefined ? (known?.name ?? this.#nameFrom(welcome.name)) : this.#freeName(asked, id)
    const used = [...new Set([...(known?.tickets ?? []), tickets.hashOfSecret(ticket.secret)])]
    const addresses = [...dialed(connection), ...welcome.addresses, ...ticket.addresses]
    if (isName(welcome.givenName)) this.#records.ownName = welcome.givenName
    const changes = { isRelay: welcome.relaysForMembers, tickets: used.slice(-MAX_TICKETS_PER_MEMBER) }
    const member = await this.#set(name, id, addresses, changes)
    // A new link is dialed from a port that hole punching can use again.
    if (member.isRelay && !known?.isRelay) await connection.close().catch((error) => connection.abort(error))
    else this.#identify(connection)
    await this.#reach.follow([member])
    return toMember(member)
  }

  async add(target: Target, options: { name: string }): Promise<Member> {
    checkGuards('add', options, { name: STRING })
    const named = this.#roster.unalias(target)
    const id = this.#otherId(peerOf(named))
    const addresses = [...parseTarget(named).addresses, ...this.#init.context.addressBook.get(id)]
    const member = await this.#set(this.#freeName(options.name, id), id, addresses)
    await this.#reach.follow([member])
    return toMember(member)
  }

  /** The member is shut out even if that cannot be saved. The error then says so, and closing tries again. */
  async remove(target: Target): Promise<boolean> {
    const member = this.#find(target)
    if (member === undefined) return false
    const { id, name } = member
    this.#records.deleteMember(id)
    this.#warnIfUndenied(member)
    for (const each of this.#records.invitations.values())
      if (each.usedBy === id || (each.name === name && !each.usedBy)) each.isWithdrawn = true
    this.#reach.forget(member)
    const { libp2p } = this.#host
    const peer = peerOf(id)
    const error = new PeerlineError('refused', `${name} is no longer a member`)
    ;(libp2p.services.requestResponse as CallService).endSessions(({ remotePeer }) => remotePeer.equals(peer), error)
    this.#init.events.emit('member:remove', { name, id: peer })
    await Promise.all([this.#records.save(), ...libp2p.getConnections(peer).map((each) => dismiss(each, error))])
    return true
  }

  async withdraw(given: string): Promise<boolean> {
    const name = readName(given)
    const open = this.#records.openInvitations().filter((each) => each.name === name)
    for (const invitation of open) invitation.isWithdrawn = true
    if (open.length > 0) await this.#records.save()
    return open.length > 0
  }

  async #ask(ticket: tickets.Ticket, { signal, timeoutMs }: JoinOptions): Promise<[Connection, wire.Welcome]> {
    const { inviter, addresses, secret, expiresAt } = ticket
    const ways = [`/p2p/${inviter}`, ...addresses, ...this.#init.context.addressBook.get(inviter)]
    try {
      return await withTimeout(
        'joining',
        wholeNumber('timeoutMs', timeoutMs ?? DEFAULT_JOIN_MS),
        signal,
        async (bound) => {
          const connection = await this.#host.connect(ways, { signal: bound })
          return [connection, await wire.askToJoin(connection, secret, this.#introduction(), bound)]
        },
      )
    } catch (thrown) {
      const error = toPeerlineError(thrown, 'connection-closed', 'cannot join')
      // The inviter's clock decides, unless it cannot be asked or has forgotten the ticket.
      const isUnanswered = error.code === 'dial-failed' || Object(error.data).ticket === 'unknown'
      throw isUnanswered && expiresAt < Date.now() ? wire.ticketRefused('expired', error) : error
    }
  }

  #serveJoins(): Promise<void> {
    return this.#host.libp2p.handle(
      wire.JOIN_ID,
      (stream, connection) => wire.answerJoin(stream, (secret, joiner) => this.#admit(connection, secret, joiner)),
      { ...UNLIMITED_STREAMS, maxInboundStreams: 8, force: true },
    )
  }

  /** Nothing is awaited between the check of an invitation and its use, so it cannot be used twice. */
  async #admit(from: Connection, secret: Uint8Array, joiner: wire.Introduction): Promise<wire.Welcome | wire.Refusal> {
    if (this.#guesses.isShutOut(from)) return 'throttled'
    const invitation = this.#records.invitations.get(tickets.hashOfSecret(secret))
    if (invitation === undefined) return this.#guesses.note(from) ? 'throttled' : 'unknown'
    const id = `${from.remotePeer}`
    const refusal = this.#faultOf(invitation, id)
    if (refusal) return refusal
    const name = this.#roster.namesById.get(id) ?? invitation.name
    const addresses = [...joiner.addresses, ...this.#init.context.addressBook.get(id)]
    // If the member cannot be saved, the ticket stays this peer's, which can try it again.
    invitation.usedBy = id
    const member = await this.#set(name, id, addresses, { isRelay: joiner.relaysForMembers }).catch((error) => {
      this.#init.context.onStorageFailure(error)
      throw error
    })
    this.#identify(from)
    this.#followInBackground(member)
    return { ...this.#introduction(), givenName: name }
  }

  #faultOf(invitation: StoredInvitation, id: string): wire.Refusal | undefined {
    const { name, usedBy, isWithdrawn } = invitation
    const ownName = this.#roster.namesById.get(id)
    if (usedBy !== undefined && usedBy !== id) return 'used'
    if (isWithdrawn) return 'withdrawn'
    if (usedBy === id && ownName !== undefined) return undefined
    if (hasExpired(invitation)) return 'expired'
    if ((this.#roster.idsByName.get(name) ?? id) !== id) return 'used'
    return (ownName ?? name) === name ? undefined : 'conflict'
  }

  async #set(name: string, id: string, addresses: Multiaddr[], changes?: Partial<StoredMember>): Promise<StoredMember> {
    const known = this.#records.members.get(id)
    const member = {
      name,
      id,
      addedAt: new Date().toISOString(),
      ...known,
      ...changes,
      addresses: usable(id, addresses),
    }
    await this.#records.setMember(Object.assign(member, { name }))
    if (known) this.#warnIfUndenied(known)
    if (known?.name !== name) this.#init.events.emit('member:add', { name, id: peerOf(id) })
    return member
  }

  /** `deny` stops matching a peer that loses its name. */
  #warnIfUndenied({ name, id }: StoredMember): void {
    const { denied } = this.#roster
    if (denied?.has(name) && !this.#roster.matches(denied, id))
      warn(`${id} is no longer named ${name}, so deny no longer shuts it out. Put its id there`)
  }

  /** A peer that lists no address may be a temporary node with the member's key, so that changes nothing. */
  #onIdentify({ peerId, listenAddrs, connection }: IdentifyResult): void {
    const member = this.#records.members.get(`${peerId}`)
    if (member === undefined || listenAddrs.length === 0) return
    const addresses = usable(member.id, [...dialed(connection), ...listenAddrs])
    if (`${addresses.toSorted()}` === `${member.addresses.toSorted()}`) return
    member.addresses = addresses
    this.#records.saveSoon()
    this.#followInBackground(member)
  }

  #followInBackground(member: StoredMember): void {
    this.#reach.follow([member]).catch((error) => warn(`cannot reach ${member.name} through relays: ${error}`))
  }

  /** A host with `membersOnly` refuses the identify that a stranger's connection starts with. */
  #identify(connection: Connection): void {
    if (this.#init.context.identified(connection)) return
    const { identify } = this.#host.libp2p.services as { identify: { identify(on: Connection): Promise<unknown> } }
    identify.identify(connection).catch(() => {})
  }

  #introduction(): wire.Introduction {
    const { options, machineName = '' } = this.#init
    const addresses = usable(`${this.#host.id}`, this.#host.addresses).map((address) => multiaddr(address))
    const relaysForMembers = typeof options.relayServer === 'object' && options.relayServer.for === 'members'
    return { name: this.#records.ownName ?? machineName, addresses, relaysForMembers }
  }

  #find(member: Target): StoredMember | undefined {
    const key = keyOfPeer(member)
    return this.#records.members.get(this.#roster.idsByName.get(key) ?? key)
  }

  #otherId(peer: PeerId): string {
    if (this.#host.id.equals(peer)) throw new PeerlineError('invalid-argument', 'a host cannot be its own member')
    return `${peer}`
  }

  #freeName(given: string, id: string): string {
    const name = readName(given)
    const holder = this.#roster.idsByName.get(name) ?? id
    if (holder === id) return name
    throw new PeerlineError('invalid-argument', `${holder} is named ${name} already. Remove it, or choose another name`)
  }

  /** A peer's own suggestion must not give it the rights of a name that is listed or invited here. */
  #nameFrom(suggested: string): string {
    const { idsByName, listedNames, isInvited } = this.#roster
    const base = /^[a-z][\w-]{0,25}/.exec(suggested.toLowerCase())?.[0] ?? 'peer'
    for (let count = 1; ; count++) {
      const name = count === 1 ? base : `${base}-${count}`
      if (name !== ALL_MEMBERS && !idsByName.has(name) && !listedNames.has(name) && !isInvited?.(name)) return name
    }
  }
}

function readName(given: string): string {
  const name = typeof given === 'string' ? given.trim().toLowerCase() : given
  if (isName(name) && name !== ALL_MEMBERS) return name
  const wanted = `a letter and then up to 31 letters, digits, "-" or "_", other than "${ALL_MEMBERS}"`
  throw invalidArgument('the name', wanted, given)
}

const dialed = ({ direction, remoteAddr }: Connection): Multiaddr[] => (direction === 'outbound' ? [remoteAddr] : [])

/** Relayed addresses come first, since they outlast a move. */
function usable(id: string, addresses: Multiaddr[]): string[] {
  const fit = transportsOf(id, addresses).filter((each) => !isJsOnly(each) && each.bytes.length <= MAX_ADDRESS_BYTES)
  const all = [...new Set(fit.map(String))]
  const relayed = all.filter((address) => address.endsWith('/p2p-circuit')).slice(0, MAX_UNDERLAYS / 2)
  return [...new Set([...relayed, ...all])].slice(0, MAX_UNDERLAYS)
}

function toMember({ name, id, addresses, addedAt, isRelay = false }: StoredMember): Member {
  const full = addresses.map((address) => withPeerId(multiaddr(address), id))
  return { name, id: peerOf(id), addresses: full, addedAt: new Date(addedAt), isRelay }
}
