import type { Connection } from '@libp2p/interface'
import type { StreamOpener } from '../connection/negotiation/opener.ts'
import { MAX_STREAMS } from './definition/define.ts'
import { DEFAULT_LIMITS } from './definition/limits.ts'
import { hasManyMessages } from './definition/protocol.ts'
import { SendQueue } from './limits/send-queue.ts'
import { SharedPlaces } from './limits/shared-places.ts'
import type { OutboundCall } from './model/outbound-call.ts'
import { startPlain } from './wires/plain/caller.ts'
import type { PlainConnection } from './wires/plain/exchange.ts'

/** Stock js-libp2p drops a connection on which more than 10 streams arrive before it has finished setting it up. */
const STREAMS_BEFORE_FIRST_ANSWER = 4
/** With the streams of single calls, this stays under the 1,000 that `@libp2p/yamux` allows a connection. */
const MAX_LONG_STREAMS = 700

/**
 * Holds the plain streams of one connection to each protocol's `maxStreams`, and to what a muxer allows them all.
 * Calls with many messages may last for ever, so they have places apart and cannot hold up the others.
 */
export class PlainQueues implements PlainConnection {
  readonly connection: Connection
  readonly opener: StreamOpener
  readonly #single = new SharedPlaces(STREAMS_BEFORE_FIRST_ANSWER)
  readonly #long = new SharedPlaces(STREAMS_BEFORE_FIRST_ANSWER)
  readonly #queues = new Map<string, { queue: SendQueue<OutboundCall>; maxStreams: number }>()
  #isAnswered = false

  constructor(connection: Connection, opener: StreamOpener) {
    this.connection = connection
    this.opener = opener
  }

  add(call: OutboundCall): void {
    const { id, maxStreams } = call.protocol
    if (!this.#isAnswered && this.opener.hasAnswered(this.connection)) this.onAnswered()
    let entry = this.#queues.get(id)
    if (entry === undefined) {
      const shared = hasManyMessages(call.protocol) ? this.#long : this.#single
      entry = {
        queue: new SendQueue<OutboundCall>(0, (next, place) => startPlain(this, next, place), shared),
        maxStreams: 0,
      }
      this.#queues.set(id, entry)
    }
    if (entry.maxStreams !== maxStreams) entry.queue.setLimits({ ...DEFAULT_LIMITS, maxInFlight: maxStreams })
    entry.maxStreams = maxStreams
    entry.queue.add(call)
  }

  onOtherId(call: OutboundCall): void {
    this.add(call)
  }

  onAnswered(): void {
    this.#isAnswered = true
    this.#single.growTo(MAX_STREAMS)
    this.#long.growTo(MAX_LONG_STREAMS)
  }
}
