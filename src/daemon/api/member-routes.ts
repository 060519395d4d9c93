import { z } from 'zod'
import * as schemas from '../model/member-schemas.ts'
import * as members from '../runtime/members.ts'
import { type Route, route } from './route.ts'

/** Inviting, joining, listing and removing. */
export const memberRoutes: Route[] = [
  route({
    method: 'GET',
    path: '/v1/members',
    summary: 'List the members and the open invitations',
    output: schemas.MemberList,
    run: (_, { daemon }) => members.listMembers(daemon.host),
  }),
  route({
    method: 'POST',
    path: '/v1/members',
    summary: 'Name a peer, with no ticket',
    input: schemas.NewMember,
    output: schemas.MemberInfo,
    run: (member, { daemon }) => members.addMember(daemon.host, member),
  }),
  route({
    method: 'DELETE',
    path: '/v1/members',
    summary: 'Remove a member, and withdraw the invitations for its name',
    input: z.strictObject({ name: z.string().describe('Its name or id') }),
    output: schemas.RemovedMember,
    run: ({ name }, { daemon }) => members.removeMember(daemon.host, name),
  }),
  route({
    method: 'POST',
    path: '/v1/invitations',
    summary: 'Make a ticket with which one peer can join',
    input: schemas.Invite,
    output: schemas.Invited,
    run: (order, { daemon }) => members.invite(daemon.host, order),
  }),
  route({
    method: 'DELETE',
    path: '/v1/invitations',
    summary: 'Withdraw the open invitations for a name, and leave any member of that name',
    input: z.strictObject({ name: z.string() }),
    output: z.object({ wasInvited: z.boolean() }),
    run: async ({ name }, { daemon }) => ({ wasInvited: await daemon.host.members.withdraw(name) }),
  }),
  route({
    method: 'POST',
    path: '/v1/join',
    summary: "Join a ticket's inviter",
    input: schemas.Join,
    output: schemas.MemberInfo,
    run: (order, { daemon, signal }) => members.join(daemon.host, order, signal),
  }),
]
