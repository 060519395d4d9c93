import type { Connection, Stream } from '@libp2p/interface'
import type { Registrar } from '@libp2p/interface-internal'
import { invalidArgument } from '../../core/checks.ts'
import { PeerlineError } from '../../core/errors.ts'
import { checkGuards } from '../../core/known-names.ts'
import { peerOf } from '../../transports/dial/target.ts'
import { isHandled } from '../connection/negotiation/listener.ts'
import { UNLIMITED_STREAMS } from '../connection/negotiation/opener.ts'
import type { ServiceRegistration } from './api.ts'
import { checkDirection } from './definition/define.ts'
import { type HandlerOptions, type InboundInterceptor, LIMIT_OPTIONS, type Registration } from './definition/handler.ts'
import type { AnyProtocol } from './definition/protocol.ts'
import { defineService, type Service } from './definition/service.ts'
import { createRoute, type Responder, type Route } from './model/responder.ts'
import type { Sessions } from './session/sessions.ts'
import { type Carrier, StreamCarrier } from './wires/pipeline/carrier.ts'
import type { PipelineHost } from './wires/pipeline/pipeline-end.ts'
import { PipelineServer } from './wires/pipeline/server.ts'
import type { Version } from './wires/pipeline/versions.ts'
import { plainHandler } from './wires/plain/server.ts'

/** Puts handlers into service on every wire, and takes them out again. */
export class Inbound {
  readonly #responder: Responder
  readonly #registrar: Registrar
  readonly #host: PipelineHost
  readonly #interceptors: readonly InboundInterceptor[]
  readonly #pipelines = new Set<PipelineServer>()

  constructor(
    responder: Responder,
    registrar: Registrar,
    host: PipelineHost,
    interceptors: readonly InboundInterceptor[] = [],
  ) {
    this.#responder = responder
    this.#registrar = registrar
    this.#host = host
    this.#interceptors = [...interceptors]
  }

  acceptPipeline(stream: Stream, connection: Connection, version: Version, sessions: Sessions): void {
    const create = (carrier: Carrier): PipelineServer => this.servePipeline(carrier, version)
    if (version.hasSessions) sessions.accept(stream, connection, create)
    else create(new StreamCarrier({ stream, isLazy: false }, connection))
  }

  servePipeline(carrier: Carrier, version: Version): PipelineServer {
    const pipeline = new PipelineServer(carrier, version, this.#host, this.#responder)
    this.#pipelines.add(pipeline)
    void pipeline.ended.then(() => this.#pipelines.delete(pipeline))
    if (this.#responder.isClosing) pipeline.announceClosing()
    return pipeline
  }

  /** Takes no more calls from peers. */
  beginClosing(): void {
    this.#responder.isClosing = true
    for (const pipeline of this.#pipelines) pipeline.announceClosing()
  }

  async closePipelines(): Promise<void> {
    await Promise.allSettled([...this.#pipelines].map((pipeline) => pipeline.close()))
  }

  async handle(protocol: AnyProtocol, handler: unknown, options: HandlerOptions = {}): Promise<Registration> {
    return this.#add(this.#routeFor(protocol, handler, options))
  }

  async unhandle({ id }: { readonly id: string }): Promise<void> {
    const protocol = this.#responder.routes.get(id)?.protocol
    if (protocol === undefined) return
    for (const each of protocol.ids) this.#responder.routes.delete(each)
    this.#announceLimits(protocol)
    await Promise.all(protocol.ids.map((each) => this.#registrar.unhandle(each)))
  }

  /** Every route is checked before any is added. Handlers keep their `this`, so a class can implement a service. */
  async serve(service: Service, handlers: object, options: HandlerOptions = {}): Promise<ServiceRegistration<Service>> {
    // A guard that is put among the handlers would leave them open.
    if (
      Object.hasOwn(handlers ?? {}, 'allow') &&
      !Object.hasOwn(service ?? {}, 'allow') &&
      Object.getPrototypeOf(handlers) === Object.prototype
    ) {
      throw new PeerlineError('invalid-argument', 'allow belongs in the options of serve, which follow the handlers')
    }
    const routes = Object.entries(defineService(service)).map(([name, protocol]) => {
      const handler = (handlers as Record<string, unknown> | undefined)?.[name]
      if (typeof handler !== 'function') throw invalidArgument(`the handler "${name}"`, 'a function', handler)
      return { name, route: this.#routeFor(protocol, handler.bind(handlers), options) }
    })
    const methods = await Promise.all(routes.map(async ({ name, route }) => [name, await this.#add(route)]))
    const close = async (): Promise<void> => {
      const own = routes.filter(({ route }) => this.#responder.routes.get(route.protocol.id) === route)
      await Promise.all(own.map(({ route }) => this.unhandle(route.protocol)))
    }
    return { methods: Object.fromEntries(methods), close }
  }

  #routeFor(protocol: AnyProtocol, handler: unknown, options: HandlerOptions): Route {
    if (this.#responder.isClosing) throw new PeerlineError('host-closed', 'the host is closed')
    checkDirection(protocol, 'inbound')
    const taken = protocol.ids.find((id) => isHandled(this.#registrar, id))
    if (taken) throw new PeerlineError('invalid-argument', `${taken} already has a handler`)
    return createRoute(protocol, handler as Route['handler'], options, this.#interceptors, this.#responder.roster)
  }

  async #add(route: Route): Promise<Registration> {
    const { protocol, throttle } = route
    const serve = plainHandler(this.#responder, route)
    const streamOptions = { ...UNLIMITED_STREAMS, maxInboundStreams: Number.POSITIVE_INFINITY }
    for (const id of protocol.ids) this.#responder.routes.set(id, route)
    this.#announceLimits(protocol)
    await Promise.all(protocol.ids.map((id) => this.#registrar.handle(id, serve, streamOptions)))
    return {
      setLimits: (limits) => {
        checkGuards('setLimits', limits, LIMIT_OPTIONS)
        throttle.setLimits(limits)
        this.#announceLimits(protocol)
      },
      setPeerLimits: (peer, limits) => {
        if (limits !== undefined) checkGuards('setPeerLimits', limits, LIMIT_OPTIONS)
        throttle.setPeerLimits(peerOf(this.#responder.roster.unalias(peer)).toString(), limits)
        this.#announceLimits(protocol)
      },
    }
  }

  #announceLimits({ ids }: AnyProtocol): void {
    for (const pipeline of this.#pipelines) pipeline.announceLimits(ids)
  }
}
