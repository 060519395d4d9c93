import type { PeerId } from '@libp2p/interface'
import { assertBytes, utf8Bytes, utf8Text } from '../../../core/encoding/bytes.ts'
import { encodeVarint } from '../../../core/encoding/varint.ts'
import { tooLarge } from '../../../core/errors.ts'
import { checkGuards } from '../../../core/known-names.ts'
import { FUNCTION, type OptionKinds } from '../../../core/option-kinds.ts'
import type { Framing, FramingReader, Parts, Preamble } from '../../codecs/framing.ts'
import { decodeHeaders, encodeHeaders, MAX_MESSAGE_BYTES, type SwarmHeaders } from './messages.ts'

/** The stream whose headers are being exchanged. */
export interface HeaderContext {
  readonly role: 'caller' | 'handler'
  readonly protocol: string
  readonly peer: PeerId
}

/** Options of {@link swarmFraming}, for headers that are not text or that go from handler to caller. */
export interface SwarmFramingOptions {
  /** Gives headers to send. A handler has `received` the caller's by then; a caller has received none. */
  headers?(received: SwarmHeaders, context: HeaderContext): SwarmHeaders | Promise<SwarmHeaders>
  /** Told of the other side's headers. It throws or rejects to refuse the stream. */
  onHeaders?(received: SwarmHeaders, context: HeaderContext): void
}

const OPTIONS: OptionKinds<SwarmFramingOptions> = { headers: FUNCTION, onHeaders: FUNCTION }

/**
 * The framing of every Swarm protocol but the handshake: headers each way, then each message after its varint length.
 * A caller's metadata is sent as headers, and the headers that are UTF-8 become the handler's metadata.
 */
export function swarmFraming(options: SwarmFramingOptions = {}): Framing {
  checkGuards('swarmFraming', options, OPTIONS)
  const { headers, onHeaders } = options
  async function preamble({ role, protocol, peer, metadata, reader, write }: Preamble) {
    const context = { role, protocol, peer }
    const send = async (received: SwarmHeaders): Promise<void> => {
      const own = { ...mapValues(metadata, utf8Bytes), ...(await headers?.(received, context)) }
      for (const value of Object.values(own)) assertBytes(value, 'the value of a Swarm header')
      await write(withLength(encodeHeaders(own)))
    }
    if (role === 'caller') await send({})
    const received = decodeHeaders(await readMessage(reader))
    await onHeaders?.(received, context)
    if (role === 'handler') await send(received)
    return mapValues(received, utf8Text)
  }
  return { preamble, read: readMessage, write: withLength }
}

async function readMessage(reader: FramingReader): Promise<Uint8Array> {
  return reader.readBytes(checkedLength(await reader.readVarint()))
}

const withLength = (message: Uint8Array): Parts => [encodeVarint(checkedLength(message.length)), message]

function checkedLength(bytes: number): number {
  if (bytes > MAX_MESSAGE_BYTES) throw tooLarge('a Swarm message', bytes, "Bee's limit", MAX_MESSAGE_BYTES)
  return bytes
}

/** Leaves out the keys for which `convert` gives nothing. */
function mapValues<From, To>(record: Readonly<Record<string, From>>, convert: (value: From) => To | undefined) {
  const entries = Object.entries(record).map(([key, value]) => [key, convert(value)] as const)
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined)) as Record<string, To>
}
