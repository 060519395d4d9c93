import { start, stop } from '@libp2p/interface'
import { peerOf } from '../../../../transports/dial/target.ts'
import type { Components, Feature, FeatureContext, FeatureList } from '../../feature.ts'
import type { BaseHost } from '../../host.ts'
import type { ReachOptions } from '../../reach-options.ts'
import type { StoredMember } from '../../stored-members.ts'

type LateOption = 'relay' | 'holePunch'

export interface ReachInit {
  options: ReachOptions
  context: FeatureContext
  /** The platform's list. */
  loaders: FeatureList<never>
  /** The host's own. Those that are started late are added to it. */
  features: Feature[]
}

/** Takes slots on the members that are relays, and looks for direct paths, unless the options turn that off. */
export class MemberReach {
  readonly #init: ReachInit
  readonly #components: Components
  readonly #host: BaseHost
  readonly #loading = new Map<LateOption, Promise<void>>()

  constructor(init: ReachInit, components: Components, host: BaseHost) {
    this.#init = init
    this.#components = components
    this.#host = host
  }

  /** Acts on members that are new or have changed. It waits a bounded time for their slots. */
  async follow(members: StoredMember[]): Promise<void> {
    const relays = this.#init.options.relay === false ? [] : members.filter(({ isRelay }) => isRelay)
    const isRelayed = members.some(({ addresses }) => addresses.some((address) => address.endsWith('/p2p-circuit')))
    if (relays.length > 0 || isRelayed) await this.#load('holePunch')
    if (relays.length === 0) return
    await this.#load('relay')
    await Promise.all(this.#init.features.map(({ addRelays }) => addRelays?.(relays.map(({ id }) => peerOf(id)))))
  }

  forget({ id }: StoredMember): void {
    for (const { deleteRelay } of this.#init.features) deleteRelay?.(peerOf(id))
  }

  #load(option: LateOption): Promise<void> {
    if (!this.#loading.has(option)) this.#loading.set(option, this.#startLate(option))
    return this.#loading.get(option) as Promise<void>
  }

  /** Does for a feature what libp2p does at its start. Where the option is given, it is running or turned off. */
  async #startLate(option: LateOption): Promise<void> {
    const { options, context, features, loaders } = this.#init
    const module = options[option] === undefined && (await (loaders as FeatureList<ReachOptions>)[option]?.())
    if (!module || context.closing.aborted) return
    const components = this.#components
    const feature = await module.createFeature(options, context)
    const transports = (feature.transports ?? []).map((create) => create(components))
    const parts = [...transports, ...Object.values(feature.services ?? {}).map((create) => create(components))]
    for (const transport of transports) components.transportManager.add(transport)
    feature.attach?.(this.#host)
    features.push(feature)
    context.stopping.addEventListener('abort', () => stop(...parts).catch(() => {}))
    await start(...parts)
  }
}
