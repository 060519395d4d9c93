import type { PeerId } from '@libp2p/interface'
import { PeerlineError, toPeerlineError } from '../../../../core/errors.ts'
import { formatBytes, formatSpan } from '../../model/figures.ts'
import type { Expose, Forward, Traffic } from '../../model/schemas.ts'
import type { Journal } from '../watch/journal.ts'
import { describeRelayLimit } from '../watch/relay-limits.ts'

const MAX_CONNECTIONS = 256
/** Resets are everyday traffic. */
const EVERYDAY_CODES = ['connection-closed', 'no-response', 'aborted', 'host-closed']

/** One connection through a tunnel. */
export interface Carried {
  /** Set once the peer has the stream. */
  peer?: PeerId
  readonly signal: AbortSignal
  readonly traffic: Traffic
}

interface Running {
  carried: Carried
  controller: AbortController
  done: Promise<void>
}

/** The connections that one tunnel is carrying. */
export class TunnelConnections {
  readonly #declared: Expose | Forward
  readonly #journal: Journal
  readonly #running = new Set<Running>()
  #isEnding = false

  constructor(declared: Expose | Forward, journal: Journal) {
    this.#declared = declared
    this.#journal = journal
  }

  get size(): number {
    return this.#running.size
  }

  /** If the connection is turned away or breaks, the error is logged and passed to `drop`. */
  run(drop: (error: PeerlineError) => void, carry: (carried: Carried) => Promise<void>, peer?: PeerId): void {
    const { maxConnections = MAX_CONNECTIONS } = this.#declared
    const controller = new AbortController()
    const carried = { peer, signal: controller.signal, traffic: { sentBytes: 0, receivedBytes: 0 } }
    const onFailure = (thrown: unknown): PeerlineError => {
      const error = toPeerlineError(thrown, 'connection-closed', 'the tunnel broke')
      drop(error)
      this.#logFailure(carried, error)
      return error
    }
    if (this.#isEnding) return void onFailure(closing())
    if (this.size >= maxConnections) {
      return void onFailure(new PeerlineError('throttled', `max-connections is ${maxConnections}, and all are in use`))
    }
    const startedAtMs = Date.now()
    const done = carry(carried)
      .then(() => undefined, onFailure)
      .then((error) => this.#logClose(carried, Date.now() - startedAtMs, error))
    this.#add({ carried, controller, done })
  }

  /** Takes the connections of the tunnel that this one replaces. Those of a peer that fails `mayStay` are cut. */
  takeOver(previous: TunnelConnections, mayStay: (peer: PeerId) => boolean): void {
    for (const running of previous.#running) {
      const { peer } = running.carried
      if (peer !== undefined && !mayStay(peer)) {
        running.controller.abort(new PeerlineError('refused', `${peer} is no longer allowed`))
      } else {
        previous.#running.delete(running)
        this.#add(running)
      }
    }
  }

  /** Takes no more connections, and cuts those that are still open after `graceMs`. */
  async end(graceMs: number): Promise<void> {
    this.#isEnding = true
    const cut = (): void => this.#running.forEach(({ controller }) => void controller.abort(closing()))
    const timer = setTimeout(cut, graceMs)
    await Promise.all([...this.#running].map(({ done }) => done))
    clearTimeout(timer)
  }

  #add(running: Running): void {
    this.#running.add(running)
    void running.done.then(() => this.#running.delete(running))
  }

  #logFailure({ peer }: Carried, error: PeerlineError): void {
    const { protocol } = this.#declared
    const relayLimit = describeRelayLimit(error)
    const level = !relayLimit && EVERYDAY_CODES.includes(error.code) ? 'debug' : 'warn'
    const fields = { protocol, peer: peer?.toString(), code: error.code }
    this.#journal.record(level, 'tunnel:failure', `${protocol}: ${relayLimit ?? error.message}`, fields)
  }

  #logClose({ peer, traffic }: Carried, elapsedMs: number, error: PeerlineError | undefined): void {
    if (peer === undefined) return
    const { kind, protocol } = this.#declared
    const who = `${protocol} ${kind === 'expose' ? 'from' : 'to'} ${peer}`
    const amounts = `${formatBytes(traffic.sentBytes)} sent and ${formatBytes(traffic.receivedBytes)} received`
    const ending = `${error ? 'was cut' : 'ended'} after ${formatSpan(elapsedMs)}, with ${amounts}`
    const fields = { kind, protocol, peer: peer.toString(), elapsedMs, ...traffic, code: error?.code }
    this.#journal.record('info', 'tunnel:close', `${who} ${ending}${error ? `: ${error.message}` : ''}`, fields)
  }
}

const closing = (): PeerlineError => new PeerlineError('host-closed', 'the tunnel is closing')
