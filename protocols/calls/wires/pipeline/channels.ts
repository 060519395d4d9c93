import type { AnyProtocol } from '../../definition/protocol.ts'
import type { FrameWriter } from './frame-writer.ts'
import { FrameType, header, MAX_BOUND_BYTES, MAX_CHANNELS_V1, MAX_CHANNELS_V2 } from './frames.ts'

/** One protocol, as the caller of a pipeline has bound it. */
export interface Binding {
  readonly ids: readonly string[]
  /** Which of the ids the peer is thought to serve. */
  idIndex: number
  /** The channel to call on, for each of the ids. */
  readonly channels: readonly number[]
}

/**
 * Gives each protocol its channels. Coders are told the agreed id, so a call names the id that it is made under.
 * Version 1 has no field for that, so there each id has a channel of its own.
 */
export class Channels {
  readonly #writer: FrameWriter
  readonly #isV1: boolean
  readonly #byIds = new Map<string, Binding>()
  readonly #byChannel: Binding[] = []
  #boundBytes = 0

  constructor(writer: FrameWriter, isV1: boolean) {
    this.#writer = writer
    this.#isV1 = isV1
  }

  /** Binds the protocol at its first use. It gives `undefined` if the pipeline has no room for it. */
  bindingFor({ id, ids }: AnyProtocol): Binding | undefined {
    const key = ids.length === 1 ? id : ids.join('\n')
    return this.#byIds.get(key) ?? this.#bind(key, ids)
  }

  /** A channel's limits have come. Gives the binding that they are for, if they hold for it now. */
  onLimits(channel: number): Binding | undefined {
    const binding = this.#byChannel[channel]
    if (binding === undefined || !this.#isV1) return binding
    // Limits for a better id than the one in use may mean that the peer has begun to serve it.
    const idIndex = binding.channels.indexOf(channel)
    binding.idIndex = Math.min(binding.idIndex, idIndex)
    return binding.idIndex === idIndex ? binding : undefined
  }

  /** The peer does not serve the id at `idIndex`. Gives `true` if there is another to try, which is then in use. */
  onUnserved(binding: Binding, idIndex: number, servedNumber: number): boolean {
    const next = this.#isV1 ? idIndex + 1 : servedNumber - 1
    const hasOther = next !== idIndex && binding.ids[next] !== undefined
    binding.idIndex = hasOther ? next : 0
    return hasOther
  }

  #bind(key: string, ids: readonly string[]): Binding | undefined {
    const bodies = this.#isV1 ? ids : [key]
    const first = this.#byChannel.length
    const maxChannels = this.#isV1 ? MAX_CHANNELS_V1 : MAX_CHANNELS_V2
    if (first + bodies.length > maxChannels || this.#boundBytes + key.length > MAX_BOUND_BYTES) return undefined
    const binding = { ids, idIndex: 0, channels: ids.map((_, index) => (this.#isV1 ? first + index : first)) }
    this.#boundBytes += key.length
    this.#byIds.set(key, binding)
    for (const body of bodies) {
      const channel = this.#byChannel.push(binding) - 1
      this.#writer.sendControl(header(FrameType.BIND, 0, 0, channel), new TextEncoder().encode(body))
    }
    return binding
  }
}
