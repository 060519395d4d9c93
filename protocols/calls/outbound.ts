import type { PeerId } from '@libp2p/interface'
import { invalidArgument } from '../../core/checks.ts'
import { PeerlineError, toPeerlineError } from '../../core/errors.ts'
import { checkOptions } from '../../core/known-names.ts'
import { parseTarget, type Target } from '../../transports/dial/target.ts'
import { CLIENT_OPTIONS, type ClientOptions, GROUP_OPTIONS, type PeerGroup } from './api.ts'
import { checkDirection } from './definition/define.ts'
import { checkInterceptors, intercept, type OutboundInterceptor } from './definition/interceptors.ts'
import { checkMetadata } from './definition/metadata.ts'
import { type AnyProtocol, hasManyMessages } from './definition/protocol.ts'
import { type CallSettings, type RequestOptions, readRequestOptions } from './definition/request-options.ts'
import { type Call, defineService, type Service, type StreamCall } from './definition/service.ts'
import { Group } from './group.ts'
import { OutboundCall, type Outcome, type Router, requestError } from './model/outbound-call.ts'

/** What a host adds to the ways of naming a peer. */
export interface Directory {
  /** Translates another kind of name into a target. */
  unalias(target: Target): Target
  findPeers(protocol: NonNullable<PeerGroup['find']>): Promise<PeerId[]>
}

export const NO_DIRECTORY: Directory = {
  unalias: (target) => target,
  findPeers: () => Promise.reject(new PeerlineError('invalid-argument', 'find needs a host with the dht option')),
}

/** One call as the user asked for it. Interceptors may send it more than once. */
interface Order {
  id: number
  target: Target | Group
  protocol: AnyProtocol
  request: unknown
  options: RequestOptions | undefined
  interceptors: readonly OutboundInterceptor[]
}

/** Turns what users call into `OutboundCall`s, inside their interceptors. */
export class Outbound {
  directory = NO_DIRECTORY
  isClosing = false
  readonly #router: Router
  readonly #interceptors: readonly OutboundInterceptor[]

  constructor(router: Router, interceptors: readonly OutboundInterceptor[] | undefined) {
    this.#router = router
    this.#interceptors = checkInterceptors('interceptors.outbound', interceptors)
  }

  request(
    target: Target | Group,
    protocol: AnyProtocol,
    request: unknown,
    options?: RequestOptions,
    interceptors = this.#interceptors,
  ): Call<unknown> {
    const order = { id: this.#router.pending.nextId(), target, protocol, request, options, interceptors }
    const reply: Promise<unknown> & { id?: number } =
      interceptors.length === 0 ? this.#request(order) : this.#intercept(order, (each) => this.#request(each))
    reply.id = order.id
    return reply as Call<unknown>
  }

  stream(
    target: Target | Group,
    protocol: AnyProtocol,
    request: unknown,
    options?: RequestOptions,
    interceptors = this.#interceptors,
  ): StreamCall<unknown> {
    const order = { id: this.#router.pending.nextId(), target, protocol, request, options, interceptors }
    return Object.assign(interceptors.length === 0 ? this.#stream(order) : this.#interceptStream(order), {
      id: order.id,
    })
  }

  client(service: Service, to: Target | PeerGroup, options: ClientOptions = {}): object {
    checkOptions('a client', options, CLIENT_OPTIONS)
    const { interceptors: own, ...defaults } = options
    const interceptors = [...this.#interceptors, ...checkInterceptors('interceptors', own)]
    const target = isGroup(to) ? this.#group(to) : to
    const hasDefaults = Object.keys(defaults).length > 0
    readRequestOptions(defaults)
    const methods = Object.entries(defineService(service)).map(([name, protocol]) => {
      const method = (request: unknown, given?: RequestOptions): unknown => {
        const merged = hasDefaults ? withDefaults(defaults, given) : given
        return this[protocol.streaming ? 'stream' : 'request'](target, protocol, request, merged, interceptors)
      }
      return [name, method]
    })
    return Object.freeze(Object.fromEntries(methods))
  }

  #group(group: PeerGroup): Group {
    checkOptions('a group', group, GROUP_OPTIONS)
    const { peers = [], find } = group
    if (peers.length === 0 && find === undefined) {
      throw invalidArgument("a group's peers", 'a list of one target or more', peers)
    }
    const named = peers.map((peer) => this.directory.unalias(peer))
    return new Group(named, find === undefined ? undefined : () => this.directory.findPeers(find))
  }

  #request(order: Order): Promise<unknown> {
    return new Promise((resolve, reject) => void this.#start(order, { resolve, reject }))
  }

  async *#stream(order: Order): AsyncGenerator<unknown, void, undefined> {
    yield* this.#start(order).replies()
  }

  #start({ id, target, protocol, request, options }: Order, outcome?: Outcome): OutboundCall {
    try {
      this.#check(protocol, outcome === undefined)
      const destination = target instanceof Group ? target.route() : parseTarget(this.directory.unalias(target))
      const call = new OutboundCall(
        this.#router,
        id,
        destination,
        protocol,
        request,
        readRequestOptions(options),
        outcome,
      )
      call.start()
      return call
    } catch (error) {
      throw notSent(error)
    }
  }

  #check(protocol: AnyProtocol, isStream: boolean): void {
    if (this.isClosing) throw new PeerlineError('host-closed', 'the host is closed')
    checkDirection(protocol, 'outbound')
    if (protocol.streaming === isStream) return
    const advice = protocol.streaming ? 'streams its replies: use stream()' : 'has one reply: use request()'
    throw new PeerlineError('invalid-argument', `${protocol.id} ${advice}`)
  }

  #intercept(order: Order, send: (order: Order) => unknown): Promise<unknown> {
    const { id, target, protocol, request, interceptors } = order
    let settings: CallSettings
    let peer: PeerId | undefined
    try {
      checkDirection(protocol, 'outbound')
      settings = readRequestOptions(order.options)
      peer = target instanceof Group ? undefined : parseTarget(this.directory.unalias(target)).peer
    } catch (error) {
      return Promise.reject(notSent(error))
    }
    const context = {
      id,
      peer,
      protocol: protocol.id,
      request,
      metadata: settings.metadata ?? {},
      signal: settings.signal,
    }
    let sentCount = 0
    const sendOnce = (): unknown => {
      if (sentCount > 0 && hasManyMessages(protocol)) {
        throw notSent(new PeerlineError('invalid-argument', 'a call with many messages can be sent only once'))
      }
      // Two that are pending at once cannot share an id.
      const ownId = sentCount++ === 0 ? id : this.#router.pending.nextId()
      return send({ ...order, id: ownId, options: { ...settings, metadata: checkMetadata(context.metadata) } })
    }
    return intercept(interceptors, context, sendOnce).then()
  }

  /** The interceptors' `next` settles when the loop over the replies has ended. */
  async *#interceptStream(order: Order): AsyncGenerator<unknown, void, undefined> {
    const started = Promise.withResolvers<OutboundCall | undefined>()
    const ended = Promise.withResolvers<void>()
    const outcome = this.#intercept(order, (each) => {
      started.resolve(this.#start(each))
      return ended.promise
    })
    // An interceptor may end the call without sending it, or while it runs.
    outcome.then(
      () => started.resolve(undefined),
      async (cause) => {
        started.resolve(undefined)
        ;(await started.promise)?.fail(new PeerlineError('aborted', 'an interceptor ended the call', { cause }))
      },
    )
    try {
      yield* (await started.promise)?.replies() ?? []
    } catch (error) {
      ended.reject(error)
    } finally {
      ended.resolve()
      await outcome
    }
  }
}

function isGroup(target: Target | PeerGroup): target is PeerGroup {
  return (
    typeof target === 'object' && target !== null && !Array.isArray(target) && ('peers' in target || 'find' in target)
  )
}

function withDefaults(defaults: RequestOptions, given: RequestOptions = {}): RequestOptions {
  try {
    readRequestOptions(given)
  } catch {
    // Merging would hide what is wrong with them. The call fails when it reads them.
    return given
  }
  const set = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined))
  const metadata = defaults.metadata && given.metadata ? { ...defaults.metadata, ...given.metadata } : undefined
  return { ...defaults, ...set, ...(metadata && { metadata }) }
}

function notSent(error: unknown): PeerlineError {
  return requestError(toPeerlineError(error, 'invalid-argument', 'cannot make the request'), false)
}
