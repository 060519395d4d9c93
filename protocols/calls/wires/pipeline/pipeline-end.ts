import type { StreamMiddleware } from '@libp2p/interface'
import type { PeerlineError } from '../../../../core/errors.ts'
import type { BytePool } from '../../limits/byte-pool.ts'
import { SendCredit } from '../../limits/credit.ts'
import { ReceiveWindow } from '../../limits/receive-window.ts'
import type { Progress } from '../../model/wire.ts'
import type { Carrier, CarrierListener } from './carrier.ts'
import { FrameReader, type FrameSink } from './frame-reader.ts'
import { FrameWriter } from './frame-writer.ts'
import type { Frame } from './frames.ts'
import type { Version } from './versions.ts'

/** What every pipeline of a host shares. */
export interface PipelineHost {
  readonly incomingBytes: BytePool
  middlewareFor(id: string): readonly StreamMiddleware[]
}

/** A call on a pipeline, as its session sees it. */
export interface CarriedCall {
  readonly protocol: { readonly resumeMs?: number }
  fail(error: PeerlineError): void
}

/** What the calling and the serving end of a pipeline have in common. */
export abstract class PipelineEnd implements CarrierListener, FrameSink {
  readonly carrier: Carrier
  readonly version: Version
  readonly writer: FrameWriter
  protected readonly host: PipelineHost
  protected readonly reader: FrameReader

  constructor(carrier: Carrier, version: Version, host: PipelineHost) {
    this.carrier = carrier
    this.version = version
    this.host = host
    this.writer = new FrameWriter(carrier, version.firstPartBytes)
    this.reader = new FrameReader(this, version.firstPartBytes)
  }

  abstract readonly callCount: number
  abstract calls(): CarriedCall[]
  /** Takes a call that has ended off the pipeline. */
  abstract forget(id: number): void
  abstract accept(frame: Frame, size: number): boolean
  abstract receive(frame: Frame, body: Uint8Array): void
  abstract onEnd(error: PeerlineError | undefined): void

  onData(chunk: Uint8Array): void {
    this.reader.push(chunk)
  }

  onRoom(): void {
    this.writer.onRoom()
  }

  progress(id: number): Progress {
    return { sentBytes: this.writer.sentBytes(id), receivedBytes: this.reader.receivedBytes(id) }
  }

  /** The credit for a call's many messages from this end. */
  createCredit(id: number, firstBytes: number): SendCredit {
    if (!this.version.hasExactCredit) return new SendCredit(firstBytes)
    return new SendCredit(0, {
      onBlocked: (messageBytes) => void this.writer.send({ type: 'blocked', id, messageBytes }),
      onSpare: (bytes) => this.writer.sendControl({ type: 'spare', id, bytes }),
    })
  }

  /** The window for a call's many messages to this end. `grant` sends its credit. */
  createWindow(call: { isAwaiting: boolean }, overdraftBytes: number, grant: (bytes: number) => void): ReceiveWindow {
    return new ReceiveWindow({
      pool: this.host.incomingBytes,
      peer: this.carrier.connection.remotePeer.toString(),
      overdraftBytes: this.version.hasExactCredit ? undefined : overdraftBytes,
      isAwaited: () => call.isAwaiting,
      grant,
    })
  }

  /** Sends one of many messages. The promise, if there is one, waits for credit and for the write. */
  sendItem(id: number, item: Uint8Array, credit: SendCredit): Promise<void> | undefined {
    const write = (): Promise<void> | undefined =>
      credit.isClosed ? undefined : this.writer.send({ type: 'item', id }, item)
    return credit.spend(item.length)?.then(write) ?? write()
  }
}
