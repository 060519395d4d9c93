import { PeerlineError } from '../../../../core/errors.ts'
import { backgroundTimeout } from '../../../../core/signals.ts'
import type { Roster } from '../../../../transports/dial/roster.ts'
import type { FeatureContext } from '../../feature.ts'
import type { MemberStore, StoredInvitation, StoredMember } from '../../stored-members.ts'
import { isOpen } from '../../stored-members.ts'

const MAX_MEMBERS = 16_384
const MAX_INVITATIONS = 16_384
/** An invitation is kept for this long after its expiry, so that its ticket is told what became of it. */
const REMEMBER_MS = 30 * 24 * 3_600_000
/** A change of addresses waits this long, so that a fleet that reconnects costs few writes. */
const SAVE_DELAY_MS = 1000

/** A host's members and invitations, kept in step with its roster and its home. */
export class MemberRecords {
  /** By id. */
  readonly members = new Map<string, StoredMember>()
  /** By the hash of the secret. */
  readonly invitations = new Map<string, StoredInvitation>()
  ownName: string | undefined
  readonly #roster: Roster
  readonly #store: MemberStore | undefined
  readonly #onFailure: (error: PeerlineError) => void
  #isSaved = true
  #isClosed = false
  #timer: ReturnType<typeof setTimeout> | undefined
  #lastWrite: Promise<void> = Promise.resolve()

  constructor({ roster, onStorageFailure }: FeatureContext, store: MemberStore | undefined) {
    this.#roster = roster
    this.#store = store
    this.#onFailure = onStorageFailure
    this.ownName = store?.initial?.ownName
    for (const member of store?.initial?.members ?? []) this.#put(member)
    for (const invitation of store?.initial?.invitations ?? []) this.invitations.set(invitation.hash, invitation)
    roster.isInvited = (name) => this.openInvitations().some((each) => name === undefined || each.name === name)
  }

  openInvitations(): StoredInvitation[] {
    return [...this.invitations.values()].filter(isOpen)
  }

  async addInvitation(invitation: StoredInvitation): Promise<void> {
    for (const [hash, { expiresAt }] of this.invitations) {
      if (Date.parse(expiresAt) + REMEMBER_MS > Date.now()) break
      this.invitations.delete(hash)
    }
    if (this.invitations.size >= MAX_INVITATIONS) {
      const spent = [...this.invitations.values()].find((each) => !isOpen(each))
      if (!spent) throw new PeerlineError('too-large', `${MAX_INVITATIONS} invitations are open, which is the limit`)
      this.invitations.delete(spent.hash)
    }
    this.invitations.set(invitation.hash, invitation)
    await this.save(() => this.invitations.delete(invitation.hash))
  }

  /** Adds or replaces a member at once, and undoes that if it cannot be saved. Nobody else may have its name. */
  async setMember(member: StoredMember): Promise<void> {
    const before = this.members.get(member.id)
    if (!before && this.members.size >= MAX_MEMBERS)
      throw new PeerlineError('too-large', `this host has ${MAX_MEMBERS} members, which is the limit`)
    this.#put(member)
    await this.save(() => {
      if (this.members.get(member.id) !== member) return
      this.deleteMember(member.id)
      if (before && !this.#roster.idsByName.has(before.name)) this.#put(before)
    })
    this.#roster.onAdd?.(member.id)
  }

  deleteMember(id: string): void {
    this.#roster.idsByName.delete(this.members.get(id)?.name ?? '')
    this.#roster.namesById.delete(id)
    this.#roster.ids = undefined
    this.members.delete(id)
  }

  /** Resolves once all changes so far are stored. Those that are made during one write share the next. */
  save(undo?: () => unknown): Promise<void> {
    this.#isSaved = false
    const isLate = this.#isClosed
    const write = async (): Promise<void> => {
      try {
        if (isLate) throw new PeerlineError('host-closed', 'the host is closed')
        if (this.#isSaved) return
        this.#isSaved = true
        const [members, invitations] = [[...this.members.values()], [...this.invitations.values()]]
        await this.#store?.write({ ownName: this.ownName, members, invitations })
      } catch (error) {
        this.#isSaved = false
        undo?.()
        throw error
      }
    }
    this.#lastWrite = this.#lastWrite.then(write, write)
    return this.#lastWrite
  }

  saveSoon(): void {
    if (this.#isClosed) return
    this.#timer ??= backgroundTimeout(() => {
      this.#timer = undefined
      this.save().catch(this.#onFailure)
    }, SAVE_DELAY_MS)
  }

  /** Nothing is written afterwards, when the home's lock may be gone. */
  async close(): Promise<void> {
    clearTimeout(this.#timer)
    const saving = this.#timer === undefined && this.#isSaved ? this.#lastWrite : this.save()
    this.#isClosed = true
    await saving.catch(this.#onFailure)
  }

  #put(member: StoredMember): void {
    if (this.members.get(member.id)?.name !== member.name) this.deleteMember(member.id)
    this.members.set(member.id, member)
    this.#roster.idsByName.set(member.name, member.id)
    this.#roster.namesById.set(member.id, member.name)
  }
}
