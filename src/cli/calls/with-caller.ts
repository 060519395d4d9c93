import type { PrivateKey } from '@libp2p/interface'
import { messageOf } from '../../../core/errors.ts'
import { isName, Roster } from '../../../transports/dial/roster.ts'
import { type DaemonClient, findDaemon } from '../../daemon/api/client.ts'
import type { SettingFlags } from '../../daemon/config/load.ts'
import { DIALING } from '../../daemon/config/settings.ts'
import type { Dial, Identity } from '../../daemon/model/schemas.ts'
import { readMembers } from '../../host/home/members-file.ts'
import { useTicket } from '../members/home-members.ts'
import type { Caller } from './temporary-node.ts'

/** The way to call a target from a home: through its `daemon`, or with a temporary node that has `key` or a new one. */
interface Way {
  daemon?: DaemonClient
  key?: PrivateKey
  target: Dial['target']
}

/**
 * A node answers a call to its own id itself, so such a call gets a new key. The home's key is not lent while its daemon
 * runs either, since a second node with that key could be sent the daemon's requests.
 */
export async function wayTo(home: string, target: string): Promise<Way> {
  const daemon = await findDaemon(home)
  if (daemon === undefined) {
    const key = await (await import('../../host/home/key-file.ts')).readKey(home)
    if (isName(target.trim())) return { key, target: await targetOfName(home, target) }
    const { peer } = (await import('../../../transports/dial/target.ts')).parseTarget(target)
    return key && peer?.equals(key.publicKey.toMultihash().bytes) ? { target } : { key, target }
  }
  const { id, addresses } = await daemon.get<Identity>('/v1/id')
  if (!target.trim().endsWith(id)) return { daemon, target }
  return { target: target === id && addresses.length > 0 ? addresses : target }
}

/** The id of the member that has the name. Any other target passes. */
export async function targetOfName(home: string, target: string): Promise<string> {
  const roster = new Roster()
  if (isName(target.trim()))
    for (const { name, id } of (await readMembers(home)).members) roster.idsByName.set(name, id)
  return `${roster.unalias(target)}`
}

/** Runs `work` with the home's daemon, unless a flag overrides its settings, or else with a temporary node. */
export async function withCaller<Result>(
  given: string,
  flags: SettingFlags,
  work: (caller: Caller, target: Dial['target']) => Promise<Result>,
): Promise<Result> {
  const { daemon, key, target } = await wayTo(flags.home, await useTicket(given, flags))
  const withTemporary = async (key?: PrivateKey): Promise<Result> =>
    (await import('./temporary-node.ts')).withTemporaryNode(flags, key, target, (caller) => work(caller, target))
  const suitsDaemon = daemon && DIALING.every((name) => flags[name] === undefined)
  const working = suitsDaemon ? work(throughDaemon(daemon), target) : withTemporary(key)
  // An address without an id shows only in the handshake that it is the home's own.
  return working.catch((error) => (isSelfDial(error) ? withTemporary() : Promise.reject(error)))
}

const isSelfDial = (error: unknown): boolean => /is this host itself|Can not dial self/.test(messageOf(error))

export function throughDaemon(daemon: DaemonClient): Caller {
  return {
    identify: (dial) => daemon.post('/v1/identify', dial),
    ping: (dial) => daemon.post('/v1/ping', dial),
    perf: (order) => daemon.post('/v1/perf', order),
    request: (call, body) => daemon.postBytes(`/v1/request?${toQuery(call)}`, body),
    traffic: (dial) => daemon.get(`/v1/traffic?${toQuery(dial)}`),
  }
}

/** A list repeats its name. */
function toQuery(fields: object): URLSearchParams {
  const pairs = Object.entries(fields).flatMap(([name, value = []]) => [value].flat().map((one) => [name, `${one}`]))
  return new URLSearchParams(pairs)
}
