import type { AnyProtocol } from '../../definition/protocol.ts'
import type { FrameWriter } from './frame-writer.ts'
import { MAX_BOUND_BYTES } from './frames.ts'
import type { Version } from './versions.ts'

/** One protocol, as the caller of a pipeline has bound it. */
export interface Binding {
  readonly ids: readonly string[]
  /** Which of the ids the peer is thought to serve. */
  idIndex: number
  /** The channel to call on, for each of the ids. */
  readonly channels: readonly number[]
}

/** Gives each protocol its channels. Coders are told the agreed id, so a call or its channel names one id. */
export class Channels {
  readonly #writer: FrameWriter
  readonly #version: Version
  readonly #byIds = new Map<string, Binding>()
  readonly #byChannel: Binding[] = []
  #boundBytes = 0

  constructor(writer: FrameWriter, version: Version) {
    this.#writer = writer
    this.#version = version
  }

  /** Binds the protocol at its first use. It gives `undefined` if the pipeline has no room for it. */
  bindingFor({ id, ids }: AnyProtocol): Binding | undefined {
    const key = ids.length === 1 ? id : ids.join('\n')
    return this.#byIds.get(key) ?? this.#bind(key, ids)
  }

  /** A channel's limits have come. Gives the binding that they are for, if they hold for it now. */
  onLimits(channel: number): Binding | undefined {
    const binding = this.#byChannel[channel]
    if (binding === undefined || this.#version.namesAgreedId) return binding
    // Limits for a better id than the one in use may mean that the peer has begun to serve it.
    const idIndex = binding.channels.indexOf(channel)
    binding.idIndex = Math.min(binding.idIndex, idIndex)
    return binding.idIndex === idIndex ? binding : undefined
  }

  /** The peer does not serve the id at `idIndex`. Gives `true` if there is another to try, which is then in use. */
  onUnserved(binding: Binding, idIndex: number, servedIndex = -1): boolean {
    const next = this.#version.namesAgreedId ? servedIndex : idIndex + 1
    const hasOther = next !== idIndex && binding.ids[next] !== undefined
    binding.idIndex = hasOther ? next : 0
    return hasOther
  }

  #bind(key: string, ids: readonly string[]): Binding | undefined {
    const { namesAgreedId, maxChannels } = this.#version
    const bodies = namesAgreedId ? [key] : ids
    const first = this.#byChannel.length
    if (first + bodies.length > maxChannels || this.#boundBytes + key.length > MAX_BOUND_BYTES) return undefined
    const binding = { ids, idIndex: 0, channels: ids.map((_, index) => (namesAgreedId ? first : first + index)) }
    this.#boundBytes += key.length
    this.#byIds.set(key, binding)
    for (const body of bodies) {
      const channel = this.#byChannel.push(binding) - 1
      this.#writer.sendControl({ type: 'bind', id: 0, channel }, new TextEncoder().encode(body))
    }
    return binding
  }
}
