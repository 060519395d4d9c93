import type { Call, Dial, Identity, PerfReport, PerfRequest, Pong, Traffic } from '../../daemon/model/schemas.ts'

/** A node that calls peers for a command. */
export interface Caller {
  identify(dial: Dial): Promise<Identity>
  ping(dial: Dial): Promise<Pong>
  perf(order: PerfRequest): Promise<PerfReport>
  request(call: Call, body: Uint8Array): Promise<Uint8Array>
  traffic(dial: Pick<Dial, 'target'>): Promise<Traffic>
}
