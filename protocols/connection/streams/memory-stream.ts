import type { Logger } from '@libp2p/interface'
import { AbstractStream, type SendResult } from '@libp2p/utils'
import type { Uint8ArrayList } from 'uint8arraylist'
import { afterThisTurn } from '../../../core/turns.ts'

/** One end of a stream within this process. Like a socket, it copies what it sends and delivers it in a later turn. */
class MemoryStream extends AbstractStream {
  other!: MemoryStream
  #owesDrain = false

  sendData(data: Uint8ArrayList): SendResult {
    const copy = data.slice()
    afterThisTurn(() => {
      this.other.onData(copy)
      if (this.other.readStatus === 'paused') this.other.#owesDrain = true
      else this.onMuxerDrain()
    })
    return { sentBytes: copy.length, canSendMore: false }
  }

  sendReset(): void {
    afterThisTurn(() => this.other.onRemoteReset())
  }

  async sendCloseWrite(): Promise<void> {
    afterThisTurn(() => this.other.onRemoteCloseWrite())
  }

  async sendCloseRead(): Promise<void> {}
  sendPause(): void {}

  sendResume(): void {
    if (this.#owesDrain) afterThisTurn(() => this.other.onMuxerDrain())
    this.#owesDrain = false
  }
}

/** Gives the outbound end, and then the inbound one. */
export function memoryStreamPair(protocol: string, log: Logger): [AbstractStream, AbstractStream] {
  const outbound = new MemoryStream({ id: 'memory', protocol, direction: 'outbound', log })
  const inbound = new MemoryStream({ id: 'memory', protocol, direction: 'inbound', log })
  outbound.other = inbound
  inbound.other = outbound
  return [outbound, inbound]
}
