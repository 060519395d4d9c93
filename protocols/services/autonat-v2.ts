/** AutoNAT v2, as in the libp2p spec `autonat/autonat-v2.md`. The proof is a nonce that arrives on the dial-back. */
import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire'
import type { Connection, Stream } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { encodeVarint } from '../../core/encoding/varint.ts'
import { PeerlineError } from '../../core/errors.ts'
import { write } from '../connection/streams/flow-control.ts'
import type { StreamReader } from '../connection/streams/stream-reader.ts'
import { serveUntilIdle, withStream } from '../connection/streams/with-stream.ts'
import { readMessage } from './autonat.ts'

export const DIAL_REQUEST_ID = '/libp2p/autonat/2/dial-request'
export const DIAL_BACK_ID = '/libp2p/autonat/2/dial-back'

const KIND = { dialRequest: 1, dialResponse: 2, dataRequest: 3, dataResponse: 4 }
const STATUS = { rejected: 100, refused: 101, ok: 200 }
const DIAL_STATUS = { dialError: 100, dialBackError: 101, ok: 200 }
/** A client pays this for a dial to an IP other than its own, so that a server cannot amplify its traffic. */
const DIAL_DATA_BYTES = { asked: 50_000, max: 100_000, perMessage: 4096, minPerMessage: 100 }
const MAX_ADDRESSES = 50
const REQUEST_TIMEOUT_MS = 15_000
const DIAL_BACK_TIMEOUT_MS = 5000

/** Asks servers to dial this host. {@link serveDialBack} must handle {@link DIAL_BACK_ID}. */
export class AutoNatClient {
  /** Whether each awaited nonce has arrived. */
  readonly #nonces = new Map<bigint, boolean>()

  /** Gives whether the server reached this host at `address`, or `undefined` if it did not try or gave no proof. */
  async ask(server: Connection, address: Multiaddr, signal: AbortSignal): Promise<boolean | undefined> {
    const [nonce = 0n] = crypto.getRandomValues(new BigUint64Array(1))
    const exchange = async (stream: Stream, reader: StreamReader): Promise<boolean | undefined> => {
      await send(stream, KIND.dialRequest, bytesField(1, address.bytes).tag(2, WireType.Bit64).fixed64(nonce))
      let answer = await readMessage(reader)
      if (answer.list(KIND.dataRequest).length > 0) {
        await sendDialData(stream, Number(answer.message(KIND.dataRequest, 'dial data request').integer(2)))
        answer = await readMessage(reader)
      }
      const response = answer.message(KIND.dialResponse, 'dial response')
      if (Number(response.integer(1)) !== STATUS.ok) return undefined
      if (Number(response.integer(3)) === DIAL_STATUS.dialError) return false
      return this.#nonces.get(nonce) || undefined
    }
    this.#nonces.set(nonce, false)
    return withStream(server, DIAL_REQUEST_ID, signal, exchange).finally(() => this.#nonces.delete(nonce))
  }

  /** The server may dial under another id. A nonce proves nothing on a relayed connection, or on one that we dialed. */
  serveDialBack(stream: Stream, { direct, direction }: Connection): Promise<void> {
    return serveUntilIdle(stream, DIAL_BACK_TIMEOUT_MS, async (reader) => {
      const nonce = (await readMessage(reader)).fixed64(1)
      if (!direct || direction !== 'inbound' || !this.#nonces.has(nonce))
        throw new PeerlineError('refused', 'this host asked for no such dial-back')
      this.#nonces.set(nonce, true)
      await write(stream, encodeVarint(0))
    })
  }
}

/** What a server decides about one request. */
export interface DialPolicy {
  /** The address to dial for these bytes, or `undefined` if it may not be dialed. */
  accept(address: Uint8Array): { address: Multiaddr; isAskersIp: boolean } | undefined
  /** Counts the request against the rate limits, and gives `false` if it is over one. */
  admit(isAskersIp: boolean): boolean
  /** Opens a new connection to the asker, within a time limit. */
  dial(address: Multiaddr): Promise<Connection>
}

/** Answers one request by dialing the first of its addresses that the policy accepts. */
export function serveDialRequest(stream: Stream, policy: DialPolicy): Promise<void> {
  return serveUntilIdle(stream, REQUEST_TIMEOUT_MS, async (reader) => {
    const request = (await readMessage(reader)).message(KIND.dialRequest, 'dial request')
    const offers = request.list(1).slice(0, MAX_ADDRESSES).map(policy.accept)
    const index = offers.findIndex(Boolean)
    const chosen = offers[index]
    if (chosen === undefined) return send(stream, KIND.dialResponse, integers(STATUS.refused))
    if (!policy.admit(chosen.isAskersIp)) return send(stream, KIND.dialResponse, integers(STATUS.rejected))
    if (!chosen.isAskersIp) {
      await send(stream, KIND.dataRequest, integers(index, DIAL_DATA_BYTES.asked))
      await receiveDialData(reader)
    }
    const connection = await policy.dial(chosen.address).catch(() => undefined)
    const dialStatus = connection ? await dialBack(connection, request.fixed64(2)) : DIAL_STATUS.dialError
    await send(stream, KIND.dialResponse, integers(STATUS.ok, index, dialStatus))
  })
}

async function dialBack(connection: Connection, nonce: bigint): Promise<number> {
  const message = new BinaryWriter().tag(1, WireType.Bit64).fixed64(nonce).finish()
  const signal = AbortSignal.timeout(DIAL_BACK_TIMEOUT_MS)
  try {
    await withStream(connection, DIAL_BACK_ID, signal, async (stream, reader) => {
      await write(stream, encodeVarint(message.length), message)
      // go-libp2p resets the stream after its answer, which may be lost with it.
      await readMessage(reader).catch(() => {})
    })
    return DIAL_STATUS.ok
  } catch {
    return DIAL_STATUS.dialBackError
  } finally {
    await connection.close({ signal }).catch((error) => connection.abort(error))
  }
}

async function sendDialData(stream: Stream, totalBytes: number): Promise<void> {
  if (totalBytes > DIAL_DATA_BYTES.max) throw new PeerlineError('too-large', 'the server asks for too much dial data')
  for (let leftBytes = totalBytes; leftBytes > 0; leftBytes -= DIAL_DATA_BYTES.perMessage)
    await send(stream, KIND.dataResponse, bytesField(1, new Uint8Array(DIAL_DATA_BYTES.perMessage)))
}

async function receiveDialData(reader: StreamReader): Promise<void> {
  for (let leftBytes = DIAL_DATA_BYTES.asked; leftBytes > 0; ) {
    const { length } = (await readMessage(reader)).message(KIND.dataResponse, 'dial data').bytes(1)
    leftBytes -= length
    if (leftBytes > 0 && length < DIAL_DATA_BYTES.minPerMessage)
      throw new PeerlineError('refused', 'the dial data comes in pieces that are too small')
  }
}

const bytesField = (number: number, value: Uint8Array): BinaryWriter =>
  new BinaryWriter().tag(number, WireType.LengthDelimited).bytes(value)

/** A message whose fields, from number 1 on, are these integers. */
const integers = (...values: number[]): BinaryWriter =>
  values.reduce((writer, value, index) => writer.tag(index + 1, WireType.Varint).uint32(value), new BinaryWriter())

async function send(stream: Stream, kind: number, body: BinaryWriter): Promise<void> {
  const message = bytesField(kind, body.finish()).finish()
  await write(stream, encodeVarint(message.length), message)
}
