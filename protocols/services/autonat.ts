import type { Connection, PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { equalBytes } from '../../core/encoding/bytes.ts'
import { encodeVarint } from '../../core/encoding/varint.ts'
import { PeerlineError } from '../../core/errors.ts'
import { write } from '../connection/streams/flow-control.ts'
import type { StreamReader } from '../connection/streams/stream-reader.ts'
import { withStream } from '../connection/streams/with-stream.ts'
import { encodeFields, Fields } from './protobuf-fields.ts'

export const AUTONAT_ID = '/libp2p/autonat/1.0.0'
const MESSAGE_LIMIT = { what: 'an AutoNAT message', option: 'its limit', maxBytes: 8192 }
const DIAL = 0n
const STATUS = { ok: 0n, dialError: 100n }

/** Asks a peer to dial this host at `address`, by AutoNAT v1. It gives `undefined` if the peer would not try. */
export function askForDialBack(
  connection: Connection,
  self: PeerId,
  address: Multiaddr,
  signal: AbortSignal,
): Promise<boolean | undefined> {
  const peerInfo = encodeFields([
    [1, self.toMultihash().bytes],
    [2, address.bytes],
  ])
  const request = encodeFields([
    [1, DIAL],
    [2, encodeFields([[1, peerInfo]])],
  ])
  return withStream(connection, AUTONAT_ID, signal, async (stream, reader) => {
    await write(stream, encodeVarint(request.length), request)
    const answer = (await readMessage(reader)).message(3, 'dial response')
    const status = answer.integer(1)
    if (status !== STATUS.ok) return status === STATUS.dialError ? false : undefined
    // go-libp2p also tries the address that it sees, and names the one that worked.
    return equalBytes(answer.bytes(3).subarray(0, address.bytes.length), address.bytes)
  })
}

/** Reads a message of either version. */
export async function readMessage(reader: StreamReader): Promise<Fields> {
  const message = await reader.readPrefixed(MESSAGE_LIMIT)
  if (message === undefined) throw new PeerlineError('no-response', 'the stream ended before an AutoNAT message')
  return new Fields('AutoNAT', 'outer', message)
}
