/** The control API's shapes for members and invitations. */
import { z } from 'zod'

const name = z.string().describe('A letter, and then up to 31 letters, digits, - and _')

export const MemberInfo = z.object({
  name,
  id: z.string(),
  addresses: z.array(z.string()),
  addedAt: z.iso.datetime(),
  isRelay: z.boolean().describe('It relays for its members'),
  isConnected: z.boolean(),
})

export const InvitationInfo = z.object({ name, expiresAt: z.iso.datetime(), service: z.string().optional() })

export const MemberList = z.object({ members: z.array(MemberInfo), invitations: z.array(InvitationInfo) })

export const Invite = z.strictObject({
  name,
  ttlMs: z.int().min(1).optional().describe('Default one hour'),
  service: z.string().optional().describe('A protocol id for the ticket to carry'),
})

export const Invited = InvitationInfo.extend({ ticket: z.string().describe('A secret, which is given only once') })

export const Join = z.strictObject({ ticket: z.string(), name: name.optional(), timeoutMs: z.int().min(1).optional() })

export const NewMember = z.strictObject({ name, target: z.string().describe('A peer id, or an address with one') })

export const RemovedMember = z.object({ name: z.string(), wasMember: z.boolean(), wasInvited: z.boolean() })

export type MemberInfo = z.infer<typeof MemberInfo>
export type MemberList = z.infer<typeof MemberList>
export type Invite = z.infer<typeof Invite>
export type Invited = z.infer<typeof Invited>
export type Join = z.infer<typeof Join>
export type NewMember = z.infer<typeof NewMember>
export type RemovedMember = z.infer<typeof RemovedMember>
