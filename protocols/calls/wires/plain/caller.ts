import { sessionOf } from '../../../connection/muxer/yamux-session.ts'
import { hasManyMessages } from '../../definition/protocol.ts'
import type { Place } from '../../limits/send-queue.ts'
import type { OutboundCall } from '../../model/outbound-call.ts'
import { type PlainConnection, StreamExchange, takesStreams } from './exchange.ts'
import { ShortExchange } from './short-exchange.ts'

/** Sends a call the way that every libp2p implementation expects: on a stream of its own, a short one if it can. */
export function startPlain(over: PlainConnection, call: OutboundCall, place: Place): void {
  if (startShort(over, call, place)) return
  call.context.runInAsyncScope(() => new StreamExchange(over, call, place).start())
}

function startShort(over: PlainConnection, call: OutboundCall, place: Place): boolean {
  const { connection, opener } = over
  const { protocol } = call
  if (typeof protocol.framing !== 'string' || hasManyMessages(protocol) || !takesStreams(connection)) return false
  const streams = sessionOf(connection)?.shortStreams
  const id = opener.known(connection, protocol.ids)
  if (streams === undefined || id === undefined || opener.hasMiddleware(id)) return false
  const body = call.readyBodyFor(id)
  return body !== undefined && new ShortExchange(over, call, place, protocol.framing).start(streams, id, body)
}
