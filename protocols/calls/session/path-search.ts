import type { Connection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { messageOf, type PeerlineError } from '../../../core/errors.ts'
import { backgroundTimeout, untilAborted, withTimeout } from '../../../core/signals.ts'
import { oneTimeAddresses } from '../../../transports/dial/address.ts'
import type { Dialer } from '../../../transports/dial/dialer.ts'
import { parseTarget, transportsOf } from '../../../transports/dial/target.ts'

/** How long the address that last worked has to itself. */
const HEAD_START_MS = 250
const FIRST_PAUSE_MS = 100
const MAX_PAUSE_MS = 1000
/** A dial that began while the network was down retries ever more slowly, so a new one starts beside it this often. */
const ROUND_MS = 2000
const DIAL_MS = 10_000
const LOOK_UP_EVERY_ROUNDS = 4
const REFUSAL = /connect (ECONNREFUSED|ENOENT)/
const PROXY_FAILURE = /the proxy \S+ gave no tunnel/

let searchCount = 0

export interface SearchInit {
  dialer: Dialer
  /** The connection that the session was last on. */
  last: Connection
  /** Addresses to try besides those that the host knows. */
  given: Multiaddr[]
  /** The least time between two rounds, given how long the search has run and how many addresses have just failed. */
  minPauseMs(elapsedMs: number, failedCount: number): number
  /** The peer's machine has refused the address that last worked. `isAllTried` once no other has led to it either. */
  onRefused(isAllTried: boolean): void
  /** No address has led to the peer in one round. */
  onRoundFailed(): void
}

/** Whether a dial to where this connection went would show that its peer's process has gone. */
export function showsRefusal(connection: Connection): boolean {
  const names = connection.remoteAddr.getComponents().map(({ name }) => name)
  return wasDialedAtListener(connection) && !names.includes('p2p-circuit') && !names.includes('udp')
}

/** Dials a session's peer, in rounds, until `signal` aborts. The session hears of a new connection as of any other. */
export async function searchForPath(init: SearchInit, signal: AbortSignal): Promise<void> {
  const startedAtMs = performance.now()
  const name = `${init.last.remotePeer} (search ${++searchCount})`
  let failedCount = 0
  for (let round = 0; !signal.aborted; round++) {
    const dialing = dialRound(init, `${name}.${round}`, round % LOOK_UP_EVERY_ROUNDS === 0, signal)
    const roundAtMs = performance.now()
    const noting = dialing.then((count) => {
      failedCount = count
    })
    await Promise.race([noting, pause(ROUND_MS, signal)])
    const briskMs = Math.min(FIRST_PAUSE_MS * 2 ** round, MAX_PAUSE_MS)
    const pauseMs = Math.max(briskMs, init.minPauseMs(roundAtMs - startedAtMs, failedCount))
    await pause(Math.max(roundAtMs + pauseMs - performance.now(), 0), signal)
  }
}

/** Gives the number of addresses that failed, if none led to the peer. */
async function dialRound(init: SearchInit, key: string, looksUp: boolean, signal: AbortSignal): Promise<number> {
  const { dialer, last, given } = init
  const peer = last.remotePeer
  const dial = (addresses: Multiaddr[], isLast: boolean): Promise<Connection> => {
    const target = { peer, addresses, key: isLast ? `${key} last` : key, skipsLookUp: isLast || !looksUp }
    return withTimeout('the dial', DIAL_MS, signal, (bound) =>
      dialer.connect(target, bound, dialer.find(parseTarget(peer))),
    )
  }
  // A relay works both ways.
  const lastAddresses = wasDialedAtListener(last) || !last.direct ? transportsOf(`${peer}`, [last.remoteAddr]) : []
  const again = lastAddresses.length > 0 ? dial(lastAddresses, true) : Promise.reject()
  const refusing = again.then(
    () => false,
    (error?: PeerlineError) => error !== undefined && isRefusal(error) && showsRefusal(last),
  )
  void refusing.then((isRefused) => isRefused && !signal.aborted && init.onRefused(false))
  if (await Promise.race([again.catch(() => undefined), pause(HEAD_START_MS, signal)])) return 0
  const others = transportsOf(`${peer}`, given).filter((address) => !lastAddresses.some((each) => each.equals(address)))
  const dials = await Promise.allSettled([again, dial([], false), ...(others.length > 0 ? [dial(others, false)] : [])])
  if (signal.aborted || dials.some(({ status }) => status === 'fulfilled')) return 0
  if (await refusing) init.onRefused(true)
  init.onRoundFailed()
  const causes = dials.map((each) => (each as PromiseRejectedResult).reason?.cause)
  return causes.flatMap((cause) => (cause instanceof AggregateError ? cause.errors : [])).length
}

/** The port that a peer dials or punches from is seldom one that it listens on. */
function wasDialedAtListener({ direction, remoteAddr }: Connection): boolean {
  return direction === 'outbound' && !oneTimeAddresses.has(remoteAddr)
}

/** A name server or a proxy that refuses says nothing of the peer. */
function isRefusal(error: PeerlineError): boolean {
  const message = messageOf(error)
  return error.code === 'wrong-peer' || (REFUSAL.test(message) && !PROXY_FAILURE.test(message))
}

async function pause(durationMs: number, signal: AbortSignal): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<void>()
  const timer = backgroundTimeout(resolve, durationMs)
  await untilAborted(promise, signal).catch(() => clearTimeout(timer))
}
