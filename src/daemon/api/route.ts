import type { Readable } from 'node:stream'
import type { z } from 'zod'
import type { RunningDaemon } from '../runtime/running-daemon.ts'

export interface RouteContext {
  daemon: RunningDaemon
  /** Aborts when the client goes away. */
  signal: AbortSignal
  /** The request's body, for a route that `takesBytes`. */
  bytes: Uint8Array
  /** Whether the client came through the Unix socket, and so is the daemon's own user. */
  isOwner: boolean
}

/** One operation of the control API. */
export interface Route<Input = unknown, Output = unknown> {
  method: 'GET' | 'POST' | 'DELETE'
  path: string
  summary: string
  /** Read from a JSON body for POST, and from the query otherwise or where the body is bytes. */
  input?: z.ZodType<Input>
  takesBytes?: boolean
  /** The schema of a JSON reply, or the media type of any other. */
  output: z.ZodType<Output> | string
  headers?: Record<string, string>
  run(input: Input, context: RouteContext): NoInfer<Output> | Promise<NoInfer<Output>>
}

/** Ties the types of `run` to the schemas. */
export function route<Input, Output = string | Uint8Array | Readable>(definition: Route<Input, Output>): Route {
  return definition
}

export const readsQuery = ({ method, takesBytes }: Route): boolean => method !== 'POST' || takesBytes === true
