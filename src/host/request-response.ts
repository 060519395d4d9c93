import '../../core/polyfill.ts'
import { checkGuards } from '../../core/known-names.ts'
import {
  REQUEST_RESPONSE_OPTIONS,
  type RequestResponse,
  type RequestResponseOptions,
} from '../../protocols/calls/api.ts'
import type { RequestEvents } from '../../protocols/calls/definition/events.ts'
import { type CallComponents, CallService } from '../../protocols/calls/service.ts'
import { createServing } from '../../protocols/calls/serving.ts'
import { Dialer, type DialerComponents } from '../../transports/dial/dialer.ts'
import { resolveDnsaddr } from '../../transports/dns/resolve.ts'

/** The service that {@link requestResponse} makes. */
export interface RequestResponseService extends RequestResponse {
  /** Calls `listener` for each event of that name, until the returned function is called. */
  on<Name extends keyof RequestEvents>(name: Name, listener: (event: RequestEvents[Name]) => void): () => void
}

/**
 * A host's typed calls and ranked dialing, as a service for a libp2p node that you assemble yourself. It takes libp2p
 * 3.0.0 or any later 3.x.
 */
export function requestResponse(
  options: RequestResponseOptions = {},
): (components: CallComponents & DialerComponents) => RequestResponseService {
  checkGuards('requestResponse', options, REQUEST_RESPONSE_OPTIONS)
  const { dialTimeoutMs } = options
  return (components) =>
    new CallService(components, new Dialer(components, { dialTimeoutMs, resolveDnsaddr }), createServing, options)
}
