import { type Connection, type IdentifyResult, type Startable, setMaxListeners } from '@libp2p/interface'
import type { Components, Feature, FeatureContext, FeatureList } from './feature.ts'
import { membersFeature } from './features/members/feature.ts'
import type { MembersInit } from './features/members/service.ts'
import { type LoadCircuits, relayOnDemand } from './features/relay/on-demand.ts'

/** Adds to `features` those whose option is neither absent nor `false`, after one that keeps their context up to date. */
export async function loadFeatures<Options>(
  list: FeatureList<Options>,
  options: Options,
  platform: Omit<FeatureContext, 'closing' | 'stopping' | 'identified' | 'addressDoubts'>,
  loadCircuits: LoadCircuits,
  features: Feature[],
  members: Pick<MembersInit, 'load' | 'store' | 'events' | 'machineName'>,
): Promise<void> {
  const closing = new AbortController()
  const stopping = new AbortController()
  setMaxListeners(Number.POSITIVE_INFINITY, closing.signal, stopping.signal)
  const identities = new WeakMap<Connection, IdentifyResult>()
  const identified = (connection: Connection): IdentifyResult | undefined => identities.get(connection)
  const addressDoubts = { has: () => false }
  const context = { ...platform, closing: closing.signal, stopping: stopping.signal, identified, addressDoubts }

  function featureContext({ events }: Components): Startable {
    events.addEventListener('peer:identify', ({ detail }) => {
      // A push does not repeat the observed address.
      const observedAddr = detail.observedAddr ?? identified(detail.connection)?.observedAddr
      identities.set(detail.connection, { ...detail, observedAddr })
    })
    const beforeStop = (): void => {
      closing.abort()
      stopping.abort()
    }
    return { start() {}, stop() {}, beforeStop }
  }

  features.push({ services: { featureContext }, onClosing: () => closing.abort() })
  const init = { ...members, options: options as object, context, features, loaders: list as never }
  features.push(await membersFeature(init))
  for (const option in list) {
    const isSet = options[option] !== undefined && options[option] !== false
    const module = isSet ? await list[option]?.() : undefined
    if (module) features.push(await module.createFeature(options, context))
  }
  // Last, so that any other transport for relayed addresses comes first.
  features.push(relayOnDemand(context, loadCircuits))
}
