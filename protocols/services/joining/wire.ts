/** Joining is one message each way on a stream of its own, so a stranger needs no other protocol. */
import type { Connection, Stream } from '@libp2p/interface'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { concatBytes } from '@noble/hashes/utils.js'
import { PeerlineError, tooLarge } from '../../../core/errors.ts'
import { untilAborted, withTimeout } from '../../../core/signals.ts'
import { negotiationError, UNLIMITED_STREAMS } from '../../connection/negotiation/opener.ts'
import { StreamReader } from '../../connection/streams/stream-reader.ts'
import { encodeFields, Fields } from '../protobuf-fields.ts'

export const JOIN_ID = '/peerline/join/1.0.0'
export const JOIN_TIMEOUT_MS = 10_000
const MAX_MESSAGE_BYTES = 16 * 1024

/** What each side says of itself. */
export interface Introduction {
  /** What it would like to be called. It may be empty, or no valid name. */
  name: string
  addresses: Multiaddr[]
  relaysForMembers: boolean
}

const REFUSALS = {
  unknown: 'the inviter does not know this ticket',
  used: 'the ticket has been used by another peer. Ask for a new one',
  expired: 'the ticket has expired. Ask for a new one',
  withdrawn: 'the ticket was withdrawn, or its member was removed',
  conflict: 'the ticket is for another name than the one that this host has at the inviter',
  throttled: 'too many wrong tickets were tried. Wait a minute',
}

export type Refusal = keyof typeof REFUSALS

/** `givenName` is what the inviter calls the joiner. */
export type Welcome = Introduction & { givenName: string }

export function ticketRefused(ticket: Refusal, cause?: unknown): PeerlineError {
  const code = ticket === 'throttled' ? 'throttled' : 'refused'
  return new PeerlineError(code, REFUSALS[ticket], { data: { ticket }, cause })
}

export async function askToJoin(
  connection: Connection,
  secret: Uint8Array,
  own: Introduction,
  signal: AbortSignal,
): Promise<Welcome> {
  const stream = await connection.newStream(JOIN_ID, { ...UNLIMITED_STREAMS, signal }).catch((cause) => {
    const error = negotiationError(cause, connection, [JOIN_ID])
    throw error.code === 'unsupported-protocol' ? ticketRefused('unknown', error) : error
  })
  const reply = await exchange(stream, signal, async (reader) => {
    stream.send(encodeFields([...fieldsOf(own), [4, secret]]))
    await stream.close({ signal })
    return readMessage(reader)
  })
  const refusal = reply.text(6)
  if (refusal === '' && reply.text(5) !== '') return { ...introductionIn(reply), givenName: reply.text(5) }
  throw ticketRefused(Object.hasOwn(REFUSALS, refusal) ? (refusal as Refusal) : 'unknown')
}

export function answerJoin(
  stream: Stream,
  decide: (secret: Uint8Array, joiner: Introduction) => Promise<Welcome | Refusal>,
): Promise<void> {
  return withTimeout('joining', JOIN_TIMEOUT_MS, undefined, (signal) =>
    exchange(stream, signal, async (reader) => {
      const request = await readMessage(reader)
      const answer = await decide(request.bytes(4), introductionIn(request))
      stream.send(
        encodeFields(typeof answer === 'string' ? [[6, answer]] : [...fieldsOf(answer), [5, answer.givenName]]),
      )
      await stream.close({ signal })
    }),
  )
}

function exchange<Result>(
  stream: Stream,
  signal: AbortSignal,
  work: (reader: StreamReader) => Promise<Result>,
): Promise<Result> {
  return untilAborted(work(new StreamReader(stream)), signal).catch((error) => {
    stream.abort(error)
    throw error
  })
}

async function readMessage(reader: StreamReader): Promise<Fields> {
  let bytes: Uint8Array = new Uint8Array()
  for (let chunk = await reader.read(); chunk !== undefined; chunk = await reader.read()) {
    bytes = concatBytes(bytes, chunk)
    if (bytes.length > MAX_MESSAGE_BYTES) throw tooLarge('the message', bytes.length, 'its limit', MAX_MESSAGE_BYTES)
  }
  return new Fields('Peerline', 'join', bytes)
}

const fieldsOf = ({ name, addresses, relaysForMembers }: Introduction): Parameters<typeof encodeFields>[0] => [
  [1, name],
  ...addresses.map(({ bytes }): [number, Uint8Array] => [2, bytes]),
  [3, BigInt(relaysForMembers)],
]

/** An address of a kind that this release does not know is left out. */
function introductionIn(fields: Fields): Introduction {
  const addresses = fields.list(2).flatMap((bytes) => {
    try {
      return multiaddr(bytes)
    } catch {
      return []
    }
  })
  return { name: fields.text(1), addresses, relaysForMembers: fields.integer(3) === 1n }
}
