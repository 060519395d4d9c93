import { setTimeout as sleep } from 'node:timers/promises'
import { isTicket } from '../../../protocols/services/joining/ticket.ts'
import { type DaemonClient, findDaemon } from '../../daemon/api/client.ts'
import { loadSettings, type SettingFlags } from '../../daemon/config/load.ts'
import type { Join, MemberInfo } from '../../daemon/model/member-schemas.ts'
import * as members from '../../daemon/runtime/members.ts'
import type { Host } from '../../host/create-host.ts'

/** Another command may hold the home while it joins, or a daemon may be starting. */
const LOCK_WAIT_MS = 30_000

/** Asks the home's daemon, or else works on a host that has opened the home and only dials. */
export async function withMembers<Result>(
  flags: SettingFlags,
  ask: (daemon: DaemonClient) => Promise<Result>,
  work: (host: Host) => Promise<Result>,
): Promise<Result> {
  for (const deadline = Date.now() + LOCK_WAIT_MS; ; await sleep(100 + Math.random() * 200)) {
    const daemon = await findDaemon(flags.home)
    if (daemon) return ask(daemon)
    const host = await openHost(flags).catch((error) => {
      if (error.code !== 'home-locked' || Date.now() > deadline) throw error
    })
    if (host) return work(host).finally(() => host.close())
  }
}

async function openHost(flags: SettingFlags): Promise<Host> {
  const { createHost } = await import('../../host/create-host.ts')
  const { dialingOptions } = await import('../../daemon/config/options.ts')
  const { readSaved } = await import('../../daemon/runtime/declared/saved-file.ts')
  const { settings, file } = await loadSettings(flags)
  const declared = [...((await file?.declarations(flags.home)) ?? []), ...(await readSaved(flags.home)).values()]
  const { security, trustedRoots, proxy, preSharedKey } = dialingOptions(settings)
  const dialing = { security, trustedRoots, proxy, preSharedKey, quic: 'auto' as const }
  const host = await createHost({ ...dialing, home: flags.home, relay: false, holePunch: false })
  // An inviter must not get a name that the daemon will grant something to.
  members.reviewNames(host, declared)
  members.rosterOf(host).review((settings.allow ?? []).map((entry) => entry.toLowerCase()))
  return host
}

export function joinFromHome(order: Join, flags: SettingFlags): Promise<MemberInfo> {
  return withMembers(
    flags,
    (daemon) => daemon.post('/v1/join', order),
    (host) => members.join(host, order),
  )
}

/** Gives the inviter's name for a ticket, joining at its first use. Any other target passes. */
export async function useTicket(target: string, flags: SettingFlags): Promise<string> {
  return isTicket(target) ? members.useTicket(flags.home, target, (ticket) => joinFromHome({ ticket }, flags)) : target
}
