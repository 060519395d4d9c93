/** `peerline/swarm`: a light node in Ethereum Swarm, and the framing for Swarm protocols of your own. */
import type { Host, HostOptions } from './host/create-host.ts'
import type { Swarm, SwarmOptions } from './host/features/swarm/contract.ts'
import { HOST_OPTIONS } from './host/node-options.ts'
import { readHostOptions } from './host/options.ts'
import { createHost } from './index.ts'

export { type HeaderContext, type SwarmFramingOptions, swarmFraming } from '../protocols/services/swarm/framing.ts'
export type { SwarmPeer } from '../protocols/services/swarm/handshake.ts'
export type { SwarmEvents } from '../protocols/services/swarm/light-node.ts'
export type { SwarmHeaders } from '../protocols/services/swarm/messages.ts'
export type { SwarmRecord } from '../protocols/services/swarm/records.ts'
export type { Swarm, SwarmOptions }

/** A host whose `swarm` is present. */
export interface LightNode extends Host {
  readonly swarm: Swarm
}

/** Starts a host that can join Bee nodes. It is short for `createHost({ ...hostOptions, swarm })`. */
export async function createLightNode(swarm: SwarmOptions, hostOptions: HostOptions = {}): Promise<LightNode> {
  return (await createHost({
    ...readHostOptions(hostOptions, HOST_OPTIONS),
    swarm: swarm ?? ({} as SwarmOptions),
  })) as LightNode
}
