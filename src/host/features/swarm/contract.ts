import type { NetworkId } from '../../../../core/address/overlay.ts'
import { SIGNER, type Signer } from '../../../../core/address/signer.ts'
import { BYTES, FUNCTION, NETWORK_ID, NUMBER, type OptionKinds, STRING } from '../../../../core/option-kinds.ts'
import type { SwarmPeer } from '../../../../protocols/services/swarm/handshake.ts'
import type { SwarmEvents } from '../../../../protocols/services/swarm/light-node.ts'
import type { SwarmRecord } from '../../../../protocols/services/swarm/records.ts'
import type { Target } from '../../../../transports/dial/target.ts'
import type { WaitOptions } from '../../host.ts'

/** How a host takes part in a Swarm network. */
export interface SwarmOptions {
  /** Swarm's main network is 1. */
  networkId: NetworkId
  /** The overlay key, 32 bytes of secp256k1. By default the one in `home`, which is made on first use, or a new one. */
  privateKey?: Uint8Array
  /** Stands in for `privateKey` where the key is kept elsewhere. */
  signer?: Signer
  /** 32 bytes that move the overlay. Zero by default. */
  nonce?: Uint8Array
  /** Sent in the handshake. At most 140 bytes. */
  greeting?: string
  /** The last check of a handshake, for a blocklist or a chequebook. Only `true` lets the join go on. */
  accept?(peer: SwarmPeer): boolean | Promise<boolean>
  /** How many records are held. The one that was heard of longest ago makes room. Default 4096. */
  maxRecords?: number
  /** For one handshake. Default 30 s, since Bee waits 10 s before it answers a host with no address that it can use. */
  timeoutMs?: number
}

export const SWARM_OPTIONS: OptionKinds<SwarmOptions> = {
  networkId: NETWORK_ID,
  privateKey: BYTES,
  signer: SIGNER,
  nonce: BYTES,
  greeting: STRING,
  accept: FUNCTION,
  maxRecords: NUMBER,
  timeoutMs: NUMBER,
}

/** A host's part in a Swarm network, as a light node. An overlay in hex works as a target once its record is held. */
export interface Swarm {
  /** This host's own, in hex. */
  readonly overlay: string
  /** The nodes that are joined now. */
  readonly peers: SwarmPeer[]
  /** The verified records from handshakes and from hive. */
  readonly records: SwarmRecord[]
  /** Dials a Bee node and does the handshake, unless it is joined already. The host stays joined until it disconnects. */
  join(target: Target, options?: WaitOptions): Promise<SwarmPeer>
  isJoined(peer: Target): boolean
  /** The time of one pingpong round trip in milliseconds. It joins the node first if need be. */
  ping(target: Target, options?: WaitOptions): Promise<number>
  /** The record of an overlay in hex. */
  find(overlay: string): SwarmRecord | undefined
  /** Calls `listener` for each event of that name, until the returned function is called. */
  on<Name extends keyof SwarmEvents>(name: Name, listener: (event: SwarmEvents[Name]) => void): () => void
}

/** Merged into `Host`. */
export interface SwarmHostMembers {
  /** Present if the option `swarm` is set. */
  readonly swarm?: Swarm
}
