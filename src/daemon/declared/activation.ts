import type { PeerId } from '@libp2p/interface'
import { PeerlineError } from '../../../core/errors.ts'
import { peerOf } from '../../../transports/dial/target.ts'
import type { Host } from '../../host/create-host.ts'
import type { Declaration, Handler } from '../control/schemas.ts'
import type { Journal } from '../watch/journal.ts'

/** What a declaration is started with. */
export interface Surroundings {
  host: Host
  home: string
  journal: Journal
}

/** A declaration at work. */
export interface Running {
  /** The declaration with what the system chose filled in, such as a port. */
  bound?: Declaration
  connections?(): number
  /** Takes no more work, and gives connections `graceMs` to end. */
  stop(graceMs: number): Promise<void>
}

/** Starts a declaration that has been checked. */
export type Start = (surroundings: Surroundings) => Promise<Running>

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
