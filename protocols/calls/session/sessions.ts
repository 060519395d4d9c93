import type { Connection, Libp2pEvents, PeerId, Stream, TypedEventTarget } from '@libp2p/interface'
import type { ConnectionManager } from '@libp2p/interface-internal'
import type { Emitter } from '../../../core/emitter.ts'
import { PeerlineError } from '../../../core/errors.ts'
import { RecentMap } from '../../../core/recent-map.ts'
import { backgroundTimeout, onOnline } from '../../../core/signals.ts'
import type { Dialer } from '../../../transports/dial/dialer.ts'
import type { OpenedStream } from '../../connection/negotiation/opener.ts'
import type { SessionEvents, SessionInfo } from '../definition/events.ts'
import type { BytePool } from '../limits/byte-pool.ts'
import type { PipelineCaller } from '../wires/pipeline/caller.ts'
import type { Carrier } from '../wires/pipeline/carrier.ts'
import { violation } from '../wires/pipeline/frames.ts'
import type { PipelineServer } from '../wires/pipeline/server.ts'
import { CallingKeeper, type OpenStream } from './calling-keeper.ts'
import { noteLimits } from './circuit-limits.ts'
import type { Keeper, SessionHost } from './keeper.ts'
import { Path } from './path.ts'
import type { Hello } from './records.ts'
import { ServingKeeper } from './serving-keeper.ts'

const HELLO_WITHIN_MS = 10_000
const MAX_WAITING = 1024
const MAX_WAITING_FOR_PEER = 8
const MAX_REMEMBERED_ENDS = 1024

export interface SessionsInit {
  resumeMs: number
  /** For what waiting sessions keep, all together. */
  maxWaitingBytes: number
  dialer: Dialer
  pool: BytePool
  events: Pick<Emitter<SessionEvents>, 'emit'>
  libp2p: { events: TypedEventTarget<Libp2pEvents>; connectionManager: ConnectionManager }
}

/** The sessions of one host, in both roles. */
export class Sessions implements SessionHost {
  readonly resumeMs: number
  readonly dialer: Dialer
  readonly pool: BytePool
  isClosing = false
  readonly #init: SessionsInit
  readonly #byPeer = new Map<string, Set<Keeper>>()
  /** By the caller's authenticated id and the session's, so that nobody else can resume one. */
  readonly #served = new Map<string, ServingKeeper>()
  /** Those that are served and have had no path since they were put here, oldest first. */
  readonly #waiting = new Set<ServingKeeper>()
  /** When each served session ended. A late `hello` must not start one again, or its calls would run twice. */
  readonly #ended = new RecentMap<string, number>(MAX_REMEMBERED_ENDS, (_key, endedAtMs) => {
    this.#sureSinceMs = endedAtMs
  })
  #sureSinceMs = performance.now()
  #stopListening: (() => void) | undefined

  constructor(init: SessionsInit) {
    this.resumeMs = init.resumeMs
    this.dialer = init.dialer
    this.pool = init.pool
    this.#init = init
    init.libp2p.events.addEventListener('connection:open', ({ detail: connection }) => {
      noteLimits(connection)
      // libp2p lists the connection only when its own listener has run, which is after this one.
      for (const keeper of this.#of(connection.remotePeer))
        void Promise.resolve().then(() => keeper.onConnection(connection))
    })
    // This is libp2p's `hangUp`. It has no event, and a session may have no connection that would tell.
    const { connectionManager } = init.libp2p
    const { closeConnections } = connectionManager
    connectionManager.closeConnections = (peer, options) => {
      this.end(({ remotePeer }) => remotePeer.equals(peer))
      return closeConnections.call(connectionManager, peer, options)
    }
  }

  start(): void {
    this.isClosing = false
    this.#stopListening ??= onOnline(() => {
      for (const keeper of this.#all()) keeper.onOnline()
    })
  }

  /** From now on no session waits for a path. */
  beginClosing(): void {
    this.isClosing = true
    this.#stopListening?.()
    this.#stopListening = undefined
    const error = new PeerlineError('host-closed', 'the host closed')
    for (const { session, waitedMs } of this.#all()) if (waitedMs !== undefined) session.abort(error)
  }

  /** Ends the sessions whose last connection passes `test`, and tells their peers where that can be done. */
  end(test: (connection: Connection) => boolean, error?: PeerlineError): void {
    for (const { session, pipeline } of this.#all()) {
      if (!test(session.connection)) continue
      pipeline.writer.flushControl()
      void session.close(error)
    }
  }

  /** Starts a session from this host on a stream that may still be under negotiation. */
  open(
    opened: OpenedStream,
    connection: Connection,
    open: OpenStream,
    create: (carrier: Carrier) => PipelineCaller,
  ): void {
    const keeper = new CallingKeeper(this, connection, open)
    keeper.pipeline = create(keeper.session)
    this.#add(keeper)
    keeper.begin(opened)
  }

  /** Resolves when no session is about to move to `connection`. It gives no promise if none is. */
  untilMoved(connection: Connection): Promise<unknown> | undefined {
    const tries = this.#calling(connection.remotePeer).flatMap((keeper) => keeper.untilTried(connection) ?? [])
    return tries.length === 0 ? undefined : Promise.all(tries)
  }

  callersOn(connection: Connection): PipelineCaller[] {
    const here = this.#calling(connection.remotePeer).filter(({ session }) => session.path?.connection === connection)
    return here.map(({ pipeline }) => pipeline)
  }

  /** Serves a stream that starts or resumes a peer's session. */
  accept(stream: Stream, connection: Connection, create: (carrier: Carrier) => PipelineServer): void {
    const path = new Path({ stream, isLazy: false }, connection)
    const timer = backgroundTimeout(() => path.drop(violation('no HELLO in time')), HELLO_WITHIN_MS)
    path.listen({
      onRecord: (_path, record) => {
        if (record.type !== 'hello') throw violation('a session that starts without HELLO')
        clearTimeout(timer)
        this.#onHello(path, record, create)
      },
      onPathEnd: () => clearTimeout(timer),
    })
  }

  /** One that has neither a path nor a call is left out. */
  list(): SessionInfo[] {
    return this.#all().flatMap((keeper) => {
      const { peer, session, pipeline, waitedMs } = keeper
      const direction = keeper instanceof ServingKeeper ? 'inbound' : 'outbound'
      const info = {
        peer,
        direction,
        address: session.connection.remoteAddr,
        callCount: pipeline.callCount,
        waitedMs,
      } as const
      return waitedMs !== undefined && info.callCount === 0 ? [] : info
    })
  }

  connectionsTo(peer: PeerId): Connection[] {
    return this.#init.libp2p.connectionManager.getConnections(peer).filter(({ status }) => status === 'open')
  }

  emit<Name extends keyof SessionEvents>(name: Name, event: SessionEvents[Name]): void {
    this.#init.events.emit(name, event)
  }

  /** Over a bound, the session that goes is the oldest with no call, or else the oldest. */
  onWaiting(keeper: Keeper): void {
    if (!(keeper instanceof ServingKeeper)) return
    this.#waiting.add(keeper)
    const own = this.#of(keeper.peer).filter((each) => this.#waiting.has(each as ServingKeeper))
    if (own.length > MAX_WAITING_FOR_PEER) evict(own)
    const keptBytes = (): number => [...this.#waiting].reduce((sum, each) => sum + each.keptBytes, 0)
    if (this.#waiting.size > MAX_WAITING) evict([...this.#waiting])
    while (keptBytes() > this.#init.maxWaitingBytes && this.#waiting.size > 1) {
      evict([[...this.#waiting].reduce((most, each) => (each.keptBytes > most.keptBytes ? each : most))])
    }
  }

  onEnded(keeper: Keeper): void {
    const peer = keeper.peer.toString()
    const keepers = this.#byPeer.get(peer)
    if (keepers?.delete(keeper) && keepers.size === 0) this.#byPeer.delete(peer)
    if (!(keeper instanceof ServingKeeper)) return
    this.#served.delete(keeper.key)
    this.#waiting.delete(keeper)
    this.#ended.set(keeper.key, performance.now())
  }

  #onHello(path: Path, hello: Hello, create: (carrier: Carrier) => PipelineServer): void {
    const key = `${path.connection.remotePeer} ${String.fromCharCode(...hello.id)}`
    let keeper = this.#served.get(key)
    if (keeper === undefined) {
      const hasEnded = this.#ended.has(key)
      if (hasEnded || !hello.isNew) {
        return void path.closeWith({ type: 'unknown', sureForMs: hasEnded ? 0 : performance.now() - this.#sureSinceMs })
      }
      if (hello.receivedBytes !== 0) throw violation('an acknowledgement of bytes that were never sent')
      keeper = new ServingKeeper(this, path.connection, key)
      keeper.pipeline = create(keeper.session)
      this.#served.set(key, keeper)
      this.#add(keeper)
    }
    keeper.onHello(path, hello)
    if (keeper.session.path !== undefined) this.#waiting.delete(keeper)
  }

  #add(keeper: Keeper): void {
    const peer = keeper.peer.toString()
    this.#byPeer.set(peer, (this.#byPeer.get(peer) ?? new Set()).add(keeper))
  }

  #of(peer: PeerId): Keeper[] {
    return this.#byPeer.size === 0 ? [] : [...(this.#byPeer.get(peer.toString()) ?? [])]
  }

  #calling(peer: PeerId): CallingKeeper[] {
    return this.#of(peer).filter((keeper) => keeper instanceof CallingKeeper)
  }

  #all(): Keeper[] {
    return [...this.#byPeer.values()].flatMap((keepers) => [...keepers])
  }
}

function evict(keepers: Keeper[]): void {
  const keeper = keepers.find(({ pipeline }) => pipeline.callCount === 0) ?? keepers[0]
  keeper?.session.end(new PeerlineError('connection-closed', 'too many sessions are waiting for a path'))
}
