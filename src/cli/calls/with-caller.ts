import { messageOf } from '../../../core/errors.ts'
import { type DaemonClient, findDaemon } from '../../daemon/api/client.ts'
import type { SettingFlags } from '../../daemon/config/load.ts'
import { DIALING } from '../../daemon/config/settings.ts'
import type { Dial, Identity } from '../../daemon/model/schemas.ts'
import type { Caller } from './caller.ts'

/**
 * Runs `work` with the running daemon of the home folder, or else with a temporary node that has the home's key. The
 * temporary node gets a new key if the target is the home's own id, or if a daemon runs and a flag overrides its settings.
 */
export async function withCaller<Result>(
  target: string,
  flags: SettingFlags,
  work: (caller: Caller, target: Dial['target']) => Promise<Result>,
): Promise<Result> {
  const daemon = await findDaemon(flags.home)
  const own = await daemon?.get<Identity>('/v1/id')
  const suitsDaemon = !(own && target.trim().endsWith(own.id)) && DIALING.every((name) => flags[name] === undefined)
  const withTemporary = async (key: 'home' | 'new', to: Dial['target']): Promise<Result> =>
    (await import('./temporary-node.ts')).withTemporaryNode(flags, key, to, (caller) => work(caller, to))
  try {
    if (daemon === undefined) return await withTemporary('home', target)
    if (suitsDaemon) return await work(throughDaemon(daemon), target)
  } catch (error) {
    if (!isSelfDial(error)) throw error
  }
  return withTemporary('new', own?.id === target && own.addresses.length > 0 ? own.addresses : target)
}

const isSelfDial = (error: unknown): boolean => /is this host itself|Can not dial self/.test(messageOf(error))

function throughDaemon(daemon: DaemonClient): Caller {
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
