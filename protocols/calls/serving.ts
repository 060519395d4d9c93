import type { Connection, Stream } from '@libp2p/interface'
import type { InboundInterceptor } from './definition/handler.ts'
import type { DispatcherInit } from './dispatcher.ts'
import { Inbound } from './inbound.ts'
import { LocalCalls, type LocalInit } from './local.ts'
import type { OutboundCall } from './model/outbound-call.ts'
import type { Responder } from './model/responder.ts'
import { VERSIONS, type Version } from './wires/pipeline/versions.ts'

export interface ServingInit {
  components: LocalInit
  wires: DispatcherInit
  responder: Responder
  interceptors: readonly InboundInterceptor[] | undefined
}

/** The half of the call service that answers calls. A page that only makes calls does not load it. */
export interface Serving extends Pick<Inbound, 'handle' | 'unhandle' | 'serve' | 'beginClosing' | 'closePipelines'> {
  acceptPipeline(stream: Stream, connection: Connection, version: Version): void | Promise<void>
  sendLocally(call: OutboundCall): void
}

export type CreateServing = (init: ServingInit) => Serving

export function createServing({ components, wires, responder, interceptors }: ServingInit): Serving {
  const inbound = new Inbound(responder, components.registrar, wires, interceptors)
  const local = new LocalCalls(components, wires, responder, (carrier) => inbound.servePipeline(carrier, VERSIONS[0]))
  return {
    handle: inbound.handle.bind(inbound),
    unhandle: inbound.unhandle.bind(inbound),
    serve: inbound.serve.bind(inbound),
    beginClosing: () => inbound.beginClosing(),
    closePipelines: () => inbound.closePipelines(),
    acceptPipeline: (stream, connection, version) =>
      inbound.acceptPipeline(stream, connection, version, wires.sessions),
    sendLocally: (call) => local.send(call),
  }
}
