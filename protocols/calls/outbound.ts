import type { PeerId } from '@libp2p/interface'
import { invalidArgument } from '../../core/checks.ts'
import { PeerlineError, toPeerlineError } from '../../core/errors.ts'
import { checkOptions } from '../../core/known-names.ts'
import { Roster } from '../../transports/dial/roster.ts'
import { parseTarget, type Target } from '../../transports/dial/target.ts'
import { CLIENT_OPTIONS, type ClientOptions, GROUP_OPTIONS, type PeerGroup } from './api.ts'
import { checkDirection } from './definition/define.ts'
import type { OutboundInterceptor } from './definition/interceptors.ts'
import { checkMetadata } from './definition/metadata.ts'
import { type AnyProtocol, hasManyMessages } from './definition/protocol.ts'
import { type CallSettings, type RequestOptions, readRequestOptions } from './definition/request-options.ts'
import { type Call, defineService, type Service, type StreamCall } from './definition/service.ts'
import { Group } from './group.ts'
import { endedByInterceptor, intercept, type Scope } from './model/intercept.ts'
import { MessageIterator } from './model/message-iterator.ts'
import { OutboundCall, type Router, requestError } from './model/outbound-call.ts'
import { SourceReader } from './model/source-reader.ts'
import { ReplyStream } from './reply-stream.ts'

/** What a host adds to the ways of naming a peer. */
export interface Directory {
  roster: Roster
  /** Translates another kind of name into a target. */
  unalias(target: Target): Target
  findPeers(protocol: NonNullable<PeerGroup['find']>): Promise<PeerId[]>
}

export const NO_DIRECTORY: Directory = {
  roster: new Roster(),
  unalias: (target) => target,
  findPeers: () => Promise.reject(new PeerlineError('invalid-argument', 'find needs a host with the dht option')),
}

/** One call as the user asked for it. Interceptors may send it more than once. */
interface Order {
  id: number
  target: Target | Group
  protocol: AnyProtocol
  request: unknown
  /** Owns `request`, where that is many messages. */
  source: SourceReader | undefined
  options: RequestOptions | undefined
  interceptors: readonly OutboundInterceptor[]
}

/** Turns what users call into `OutboundCall`s, inside their interceptors. */
export class Outbound {
  directory = NO_DIRECTORY
  /** Whether new calls are refused. */
  isClosed = (): boolean => false
  readonly #router: Router
  readonly #interceptors: readonly OutboundInterceptor[]

  constructor(router: Router, interceptors: readonly OutboundInterceptor[] = []) {
    this.#router = router
    this.#interceptors = [...interceptors]
  }

  request(
    target: Target | Group,
    protocol: AnyProtocol,
    request: unknown,
    options?: RequestOptions,
    interceptors = this.#interceptors,
  ): Call<unknown> {
    const order = this.#order(target, protocol, request, options, interceptors)
    const reply: Promise<unknown> & { id?: number } = this.#send(order)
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
    const order = this.#order(target, protocol, request, options, interceptors)
    const replies = new ReplyStream(
      (scope, onStart) => this.#send(order, scope, onStart),
      order.source,
      options?.signal,
    )
    return Object.assign(new MessageIterator(replies), { id: order.id })
  }

  client(service: Service, to: Target | PeerGroup, options: ClientOptions = {}): object {
    checkOptions('a client', options, CLIENT_OPTIONS)
    const { interceptors: own = [], ...defaults } = options
    const interceptors = [...this.#interceptors, ...own]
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
    const { peers = [], find, members } = group
    if (peers.length === 0 && find === undefined && !members) {
      throw invalidArgument("a group's peers", 'a list of one target or more', peers)
    }
    const named = peers.map((peer) => this.directory.unalias(peer))
    const { roster, findPeers } = this.directory
    const search = find === undefined ? undefined : () => findPeers(find)
    return new Group(named, search, members ? () => (roster.ids ??= [...roster.namesById.keys()]) : undefined)
  }

  #order(
    target: Target | Group,
    protocol: AnyProtocol,
    request: unknown,
    options: RequestOptions | undefined,
    interceptors: readonly OutboundInterceptor[],
  ): Order {
    const source = protocol?.uploading ? new SourceReader(request) : undefined
    return { id: this.#router.pending.nextId(), target, protocol, request, source, options, interceptors }
  }

  /** Only a call whose replies are streamed has `scope` and `onStart`. */
  #send(order: Order, scope?: Scope, onStart?: (call: OutboundCall) => void): Promise<unknown> {
    const { interceptors, source } = order
    const outcome = interceptors.length === 0 ? this.#start(order, onStart) : this.#intercept(order, scope, onStart)
    return source === undefined ? outcome : outcome.finally(() => void source.close())
  }

  #start(order: Order, onStart?: (call: OutboundCall) => void, isStream = onStart !== undefined): Promise<unknown> {
    const { id, target, protocol, request, source, options } = order
    return new Promise((resolve, reject) => {
      try {
        this.#check(protocol, isStream)
        if (source?.isList === false) {
          throw invalidArgument(`the requests of ${protocol.id}`, 'an iterable or a stream of messages', request)
        }
        const destination = target instanceof Group ? target.route() : parseTarget(this.directory.unalias(target))
        const settings = readRequestOptions(options)
        const outcome = { resolve, reject }
        const call = new OutboundCall(this.#router, id, destination, protocol, source ?? request, settings, outcome)
        call.start()
        onStart?.(call)
      } catch (error) {
        reject(notSent(error))
      }
    })
  }

  #check(protocol: AnyProtocol, isStream: boolean): void {
    if (this.isClosed()) throw new PeerlineError('host-closed', 'the host is closed')
    checkDirection(protocol, 'outbound')
    if (protocol.streaming === isStream) return
    const advice = protocol.streaming ? 'streams its replies: use stream()' : 'has one reply: use request()'
    throw new PeerlineError('invalid-argument', `${protocol.id} ${advice}`)
  }

  #intercept(order: Order, outermost?: Scope, onStart?: (call: OutboundCall) => void): Promise<unknown> {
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
    const sendOnce = (scope: Scope): unknown => {
      if (sentCount > 0 && hasManyMessages(protocol)) {
        throw notSent(new PeerlineError('invalid-argument', 'a call with many messages can be sent only once'))
      }
      // Two that are pending at once cannot share an id.
      const ownId = sentCount++ === 0 ? id : this.#router.pending.nextId()
      const options = { ...settings, metadata: checkMetadata(context.metadata) }
      let started: OutboundCall | undefined
      const note = (call: OutboundCall): void => {
        started = call
        onStart?.(call)
      }
      const outcome = this.#start({ ...order, id: ownId, options }, note, onStart !== undefined)
      return scope.own(outcome, (cause) => started?.leave(endedByInterceptor(cause)))
    }
    return intercept(interceptors, context, sendOnce, outermost)
  }
}

function isGroup(target: Target | PeerGroup): target is PeerGroup {
  return (
    typeof target === 'object' &&
    target !== null &&
    !Array.isArray(target) &&
    Object.keys(GROUP_OPTIONS).some((name) => name in target)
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
