import type { Connection, Startable, Stream } from '@libp2p/interface'
import { onAbort, onOnline } from '../../../../core/signals.ts'
import type { Components, Feature, FeatureContext } from '../../feature.ts'
import { directConnections, staysSilent } from '../../toolkit/direct-dialer.ts'
import { Alarm, pause, retryForever } from '../../toolkit/retry-loop.ts'
import { DCUTR_ID, Punch } from './punch.ts'
import { PunchPorts } from './punch-ports.ts'

const RETRY_MS = 2 * 60_000
/** The called end dials first, then punches, and then the caller dials, so that one success spares the rest. */
const PUNCH_DELAY_MS = 100
const CALLER_DELAY_MS = 500

/** Looks for a direct path beside each relayed connection, for as long as that is open. */
export function createFeature(_options: unknown, context: FeatureContext): Feature {
  return { services: { holePunch: (components) => holePunching(components, context) } }
}

function holePunching(components: Components, context: FeatureContext): Startable {
  const { registrar, connectionManager, events } = components
  const ports = new PunchPorts(components, context)
  /** For each relayed connection, what to call on news that may open a path. */
  const searches = new Map<Connection, { ring(): void; stop(): void }>()

  /** A peer that has moved leaves a direct connection behind that only seems open. */
  async function isDirect({ remotePeer }: Connection): Promise<boolean> {
    const silences = await Promise.all(directConnections(connectionManager.getConnections(remotePeer)).map(staysSilent))
    return silences.includes(false)
  }

  function search(relayed: Connection): void {
    const over = new AbortController()
    const alarms: Alarm[] = []
    const ring = (): void => alarms.forEach((alarm) => void alarm.ring())
    const repeat = (delayMs: number, attempt: (punch: Punch) => Promise<unknown>): void => {
      const alarm = new Alarm(over.signal)
      alarms.push(alarm)
      void retryForever(over.signal, async () => {
        await pause(delayMs, over.signal)
        // Failure is common, and leaves the relayed connection as it is.
        if (!(await isDirect(relayed)) && !over.signal.aborted)
          await attempt(new Punch(components, context, ports, relayed)).catch(() => {})
        await alarm.wait(RETRY_MS)
      })
    }
    const endings = [() => over.abort(), onOnline(ring), onAbort(context.closing, () => stop())]
    const stop = (): void => {
      searches.delete(relayed)
      for (const end of endings) end()
    }
    searches.set(relayed, { ring, stop })
    const isCalled = relayed.direction === 'inbound'
    repeat(isCalled ? 0 : CALLER_DELAY_MS, (punch) => punch.dialListed())
    if (isCalled && context.identified(relayed)?.protocols.includes(DCUTR_ID))
      repeat(PUNCH_DELAY_MS, (punch) => punch.begin())
  }

  events.addEventListener('peer:identify', ({ detail: { connection } }) => {
    if (searches.has(connection)) searches.get(connection)?.ring()
    else if (!connection.direct && connection.status === 'open' && !context.closing.aborted) search(connection)
  })
  events.addEventListener('connection:close', ({ detail: closed }) => {
    searches.get(closed)?.stop()
    if (closed.direct)
      for (const other of connectionManager.getConnections(closed.remotePeer)) searches.get(other)?.ring()
  })

  async function onStream(stream: Stream, connection: Connection): Promise<void> {
    if (connection.direct) throw new Error('the connection is direct already')
    await new Punch(components, context, ports, connection).answer(stream)
  }

  return {
    start: () =>
      registrar.handle(DCUTR_ID, onStream, { maxInboundStreams: 1, runOnLimitedConnection: true, force: true }),
    stop() {},
  }
}
