import type { PeerId } from '@libp2p/interface'
import { PeerlineError } from '../../../../core/errors.ts'
import type { RequestContext } from '../../../../protocols/calls/definition/handler.ts'
import { peerOf } from '../../../../transports/dial/target.ts'
import type { Host } from '../../../host/create-host.ts'
import type { Declaration, Handler } from '../../model/schemas.ts'
import type { Journal } from '../watch/journal.ts'

export interface ServiceContext {
  host: Host
  home: string
  journal: Journal
}

/** The handler, tunnel or kept peer that a declaration describes. */
export interface Service {
  /** Takes its protocol or address, and begins to accept work. It may be called again after `pause`. */
  start(): Promise<void>
  /** Frees its protocol or address. Requests and connections that are running go on. */
  pause(): Promise<void>
  /** The connections that a tunnel is carrying. */
  readonly connections?: { readonly size: number; end(graceMs: number): Promise<void> }
  /** For a forward that asked for any port: the declaration with the port that it got. */
  bound?: Declaration
}

/** Makes the service of a declaration that has been checked. */
export type CreateService = (context: ServiceContext) => Service

/** Something outside the daemon that answers requests. It gives up when the context's signal aborts. */
export type Backend = (body: Uint8Array, context: RequestContext) => Promise<Uint8Array>

/** The test of who may use a handler or tunnel. Nothing is open to all unless it says so. */
export function audienceOf(declared: Pick<Handler, 'protocol' | 'allow' | 'public'>): (peer: PeerId) => boolean {
  const { protocol, allow = [] } = declared
  if (allow.length > 0 === Boolean(declared.public)) {
    const advice = 'either "allow" with the ids of the peers that may use it, or "public" for every peer'
    throw new PeerlineError('invalid-argument', `${protocol} needs ${advice}`)
  }
  const ids = new Set(allow.map((peer) => peerOf(peer.trim()).toString()))
  return (peer) => declared.public === true || ids.has(peer.toString())
}
