/** A host's calls to itself go through streams in memory, so they meet the same codecs, limits, guards and middleware. */
import type { ComponentLogger, Connection, PeerId, Stream, StreamMiddleware } from '@libp2p/interface'
import type { Registrar } from '@libp2p/interface-internal'
import { multiaddr } from '@multiformats/multiaddr'
import { PeerlineError } from '../../core/errors.ts'
import { memoryStreamPair } from '../connection/streams/memory-stream.ts'
import type { DispatcherInit } from './dispatcher.ts'
import type { OutboundCall } from './model/outbound-call.ts'
import type { Responder } from './model/responder.ts'
import { PipelineQueues } from './pipeline-queues.ts'
import { PlainQueues } from './plain-queues.ts'
import { refusedByMiddleware } from './wires/middleware.ts'
import { type Carrier, StreamCarrier } from './wires/pipeline/carrier.ts'
import { VERSIONS } from './wires/pipeline/versions.ts'

export interface LocalInit {
  peerId: PeerId
  registrar: Registrar
  logger: ComponentLogger
}

/** Sends a host's calls to itself: on a pipeline, or on a plain stream where middleware needs one. */
export class LocalCalls {
  readonly #components: LocalInit
  readonly #init: DispatcherInit
  readonly #responder: Responder
  readonly #serve: (carrier: Carrier) => void
  #wires: { pipeline: PipelineQueues; plain: PlainQueues } | undefined

  constructor(components: LocalInit, init: DispatcherInit, responder: Responder, serve: (carrier: Carrier) => void) {
    this.#components = components
    this.#init = init
    this.#responder = responder
    this.#serve = serve
  }

  send(call: OutboundCall): void {
    if (!this.#wires?.pipeline.isOpen) this.#wires = this.#open()
    this.#wires.pipeline.add(call)
  }

  #open(): { pipeline: PipelineQueues; plain: PlainQueues } {
    const [version] = VERSIONS
    const inbound = this.#connection('inbound')
    const outbound = Object.assign(this.#connection('outbound'), {
      newStream: (ids: string | string[]) => this.#newStream([ids].flat(), outbound, inbound),
    }) as Connection
    const [stream, served] = memoryStreamPair(version.id, outbound.log)
    const plain = new PlainQueues(outbound, this.#init.opener)
    const onUnserved = (call: OutboundCall): void => {
      const { ids } = call.protocol
      if (ids.some((id) => this.#responder.routes.has(id))) plain.add(call)
      else call.onUnsendable(unserved(ids))
    }
    this.#serve(new StreamCarrier({ stream: served, isLazy: false }, inbound))
    const carrier = new StreamCarrier({ stream, isLazy: false }, outbound)
    const fallbacks = { onUnserved, onUnspoken: onUnserved, onRefused() {} }
    return { pipeline: new PipelineQueues(carrier, version, this.#init, fallbacks), plain }
  }

  /** What middleware is shown in place of a connection. It cannot be closed. */
  #connection(direction: 'inbound' | 'outbound'): Connection {
    const { peerId, logger } = this.#components
    const members = {
      id: 'local',
      remotePeer: peerId,
      remoteAddr: multiaddr(`/p2p/${peerId}`),
      direction,
      direct: true,
      status: 'open',
      streams: [],
      timeline: { open: Date.now() },
      log: logger.forComponent('peerline:local'),
      close: async () => {},
      abort() {},
    }
    return Object.assign(new EventTarget(), members) as unknown as Connection
  }

  async #newStream(ids: string[], outbound: Connection, inbound: Connection): Promise<Stream> {
    const { registrar } = this.#components
    const id = ids.find((each) => this.#responder.routes.has(each))
    if (id === undefined) throw unserved(ids)
    const { handler } = registrar.getHandler(id)
    const chain = registrar.getMiddleware(id)
    const [stream, served] = memoryStreamPair(id, outbound.log)
    passThrough(chain, served, inbound)
      .then((passed) => handler(passed, inbound))
      .catch((error) => served.abort(error))
    return passThrough(chain, stream, outbound).catch((error) => {
      stream.abort(error)
      throw refusedByMiddleware(id)
    })
  }
}

/** Gives the stream that the last of the middleware has passed on. */
async function passThrough(chain: readonly StreamMiddleware[], first: Stream, connection: Connection): Promise<Stream> {
  let stream = first
  for (const middleware of chain) {
    const given = stream
    stream = await new Promise<Stream>((resolve, reject) => {
      given.addEventListener('close', () => reject(refusedByMiddleware(given.protocol)))
      Promise.resolve(middleware(given, connection, resolve)).catch(reject)
    })
  }
  return stream
}

function unserved(ids: readonly string[]): PeerlineError {
  return new PeerlineError('unsupported-protocol', `this host has no handler for ${ids.join(' or ')}`)
}
