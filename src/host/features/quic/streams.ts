import type { Stream, StreamMuxer, StreamMuxerFactory, Upgrader } from '@libp2p/interface'
import type { AbstractStream } from '@libp2p/utils'
import { noteReset } from '../../../../protocols/connection/streams/error-codes.ts'
import { override } from '../../toolkit/override.ts'
import { pause } from '../../toolkit/retry-loop.ts'

const READ_BYTES = 64 * 1024
const QUIET_MS = 200
const MAX_ROUNDS = 50
const NEVER = new AbortController().signal

/** The insides of `@chainsafe/libp2p-quic`, which is pinned for them. */
interface NativeStream {
  id(): string
  read(maxBytes: number): Promise<Uint8Array | null>
  write(data: Uint8Array): Promise<void>
}

interface NativeConnection {
  inboundStream(): Promise<NativeStream>
  outboundStream(): Promise<NativeStream>
  rtt(): number
  stats(): { frameTxStream: number }
}

interface QuicMuxerFactory extends StreamMuxerFactory {
  init: { connection: NativeConnection }
}

/**
 * Mends three faults in the package's streams. A reset or a lost connection reads as a clean end, so half a message
 * looks whole. A reader cannot slow the sender down. Closing drops data that has not been sent yet.
 */
export function withSoundStreams(upgrader: Upgrader): Upgrader {
  const mend = <Options>(options: Options): Options => {
    const { muxerFactory } = options as { muxerFactory: QuicMuxerFactory }
    return { ...options, muxerFactory: mendFactory(muxerFactory) }
  }
  return override(upgrader, {
    upgradeInbound: (connection, options) => upgrader.upgradeInbound(connection, mend(options)),
    upgradeOutbound: (connection, options) => upgrader.upgradeOutbound(connection, mend(options)),
  })
}

function mendFactory(stock: QuicMuxerFactory): StreamMuxerFactory {
  const native = stock.init.connection
  let muxer: StreamMuxer
  const wrap = (stream: NativeStream): NativeStream => mendStream(stream, () => muxer.streams)
  const connection = override(native, {
    inboundStream: () => native.inboundStream().then(wrap),
    outboundStream: () => native.outboundStream().then(wrap),
  })
  const factory: StreamMuxerFactory = Reflect.construct(stock.constructor, [{ ...stock.init, connection }])
  return {
    protocol: factory.protocol,
    createStreamMuxer(link) {
      muxer = factory.createStreamMuxer(link)
      const close = muxer.close.bind(muxer)
      muxer.close = async (options) => {
        // Closing a stream would send a FIN after half a message.
        const unfinished = muxer.streams.filter(({ writeStatus }) => writeStatus === 'writable')
        await untilQuiet(native, options?.signal ?? NEVER)
        for (const stream of unfinished) stream.abort(new Error('the connection is closing'))
        await close(options)
      }
      return muxer
    },
  }
}

/** The package cannot tell when the peer has all our data, but until then it keeps sending or resending. */
async function untilQuiet(native: NativeConnection, signal: AbortSignal): Promise<void> {
  const sentFrames = (): number => native.stats().frameTxStream
  for (let before = -1, round = 0; before !== sentFrames() && round < MAX_ROUNDS && !signal.aborted; round++) {
    before = sentFrames()
    await pause(QUIET_MS + 3 * native.rtt(), signal)
  }
}

function mendStream(native: NativeStream, openStreams: () => Stream[]): NativeStream {
  let found: AbstractStream | undefined
  const owner = (): AbstractStream | undefined => {
    found ??= openStreams().find(({ id }) => id === native.id()) as AbstractStream | undefined
    return found
  }
  const onReset = ({ message }: Error): void => {
    if (found === undefined) return
    // The package shows the peer's error code only in its message.
    noteReset(found, Number(/by peer: error (\d+)/.exec(message)?.[1] ?? 0))
    found.onRemoteReset()
  }
  return override(native, {
    async read() {
      if (found?.readStatus === 'paused') await untilResumed(found)
      try {
        return await native.read(READ_BYTES).finally(owner)
      } catch (error) {
        if (/reset by peer/.test((error as Error).message)) onReset(error as Error)
        else found?.abort(error as Error)
        throw error
      }
    },
    write: (data) =>
      native.write(data).catch((error: Error) => {
        if (!/stopped by peer/.test(error.message)) throw error
        // A peer that has only stopped reading may still be answering.
        if (owner()?.remoteWriteStatus === 'closed') onReset(error)
      }),
  })
}

function untilResumed(stream: AbstractStream): Promise<void> {
  return new Promise((resolve) => {
    const onEvent = (): void => {
      stream.removeEventListener('close', onEvent)
      resolve()
    }
    stream.sendResume = onEvent
    stream.addEventListener('close', onEvent)
    if (stream.status !== 'open') onEvent()
  })
}
