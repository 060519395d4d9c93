import { messageOf } from '../../../core/errors.ts'
import { type DaemonClient, findDaemon } from '../../daemon/client.ts'
import type { Call, Dial, Identity, PerfOrder, PerfReport, Pong } from '../../daemon/control/schemas.ts'
import type { CommonFlags } from './flags.ts'

/** A node that calls peers for a command. */
export interface Caller {
  identify(dial: Dial): Promise<Identity>
  ping(dial: Dial): Promise<Pong>
  perf(order: PerfOrder): Promise<PerfReport>
  request(call: Call, body: Uint8Array): Promise<Uint8Array>
}

/**
 * Runs `work` with the running daemon of the home folder, or else with a passing node that has the home's key. No
 * node can dial its own id, so where the target turns out to be that, a passing node with a new key takes over.
 */
export async function withCaller<Result>(
  target: string,
  flags: CommonFlags,
  work: (caller: Caller, target: Dial['target']) => Promise<Result>,
): Promise<Result> {
  const daemon = await findDaemon(flags.home)
  const passing = async () => (await import('./passing-node.ts')).withPassingNode
  try {
    if (daemon) return await work(throughDaemon(daemon), target)
    return await (await passing())(flags, 'home', (caller) => work(caller, target))
  } catch (error) {
    if (!isSelfDial(error)) throw error
  }
  const own = await daemon?.get<Identity>('/v1/id')
  const reachable = own?.id === target && own.addresses.length > 0 ? own.addresses : target
  return (await passing())(flags, 'new', (caller) => work(caller, reachable))
}

export const isSelfDial = (error: unknown): boolean => /is this host itself|Can not dial self/.test(messageOf(error))

function throughDaemon(daemon: DaemonClient): Caller {
  return {
    identify: (dial) => daemon.post('/v1/identify', dial),
    ping: (dial) => daemon.post('/v1/ping', dial),
    perf: (order) => daemon.post('/v1/perf', order),
    request(call, body) {
      const pairs = Object.entries(call).flatMap(([name, value = []]) => [value].flat().map((one) => [name, `${one}`]))
      return daemon.postBytes(`/v1/request?${new URLSearchParams(pairs)}`, body)
    },
  }
}
