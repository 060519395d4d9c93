import type { RequestContext } from '../../../../protocols/calls/definition/handler.ts'
import type { Host } from '../../../host/create-host.ts'
import type { Declaration } from '../../model/schemas.ts'
import type { Journal } from '../watch/journal.ts'
import type { TunnelConnections } from './tunnel-connections.ts'

export interface ServiceContext {
  host: Host
  home: string
  journal: Journal
  tunnelResumeMs?: number
}

/** The handler, tunnel or kept peer that a declaration describes. */
export interface Service {
  /** Takes its protocol or address, and begins to accept work. It may be called again after `pause`. */
  start(): Promise<void>
  /** Frees its protocol or address. Requests and connections that are running go on. */
  pause(): Promise<void>
  /** The connections that a tunnel is carrying. */
  readonly connections?: TunnelConnections
  /** Takes those connections of the tunnel that it replaces which it would carry itself. */
  takeOver?(previous: Declaration, connections: TunnelConnections): void
  /** For a forward that asked for any port: the declaration with the port that it got. */
  bound?: Declaration
}

/** Something outside the daemon that answers requests. It gives up when the context's signal aborts. */
export type Backend = (body: Uint8Array, context: RequestContext) => Promise<Uint8Array>
