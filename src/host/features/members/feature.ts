import type { Components, Feature } from '../../feature.ts'
import type { BaseHost } from '../../host.ts'
import type { HostWithMembers, Members } from './contract.ts'
import type { MemberService, MembersInit } from './service.ts'

/** `host.members`. Its code loads at the start where a home may hold members, and otherwise at the first change. */
export async function membersFeature(init: MembersInit): Promise<Feature<HostWithMembers>> {
  let service: MemberService | undefined
  let components: Components
  let host: BaseHost
  let starting: Promise<MemberService> | undefined
  const create = async (): Promise<MemberService> => (service ??= new (await init.load()).MemberService(init))
  const start = (): Promise<MemberService> => (starting ??= create().then((made) => made.start(components, host)))
  if (init.store) await create()
  const members = {
    list: () => service?.list() ?? [],
    get: (member) => service?.get(member),
    invitations: () => service?.invitations() ?? [],
  } as Members
  for (const method of ['invite', 'join', 'add', 'remove', 'withdraw'] as const) {
    members[method] = async (...args: unknown[]) => Reflect.apply((await start())[method], service, args)
  }
  return {
    services: {
      members(given) {
        components = given
        return { roster: init.context.roster, start() {}, stop() {}, afterStart: () => service && start() }
      },
    },
    attach(attached) {
      host = attached
      return { members }
    },
    onClosing: () => service?.close(),
  }
}
