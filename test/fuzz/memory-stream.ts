import { setImmediate as nextTurn } from 'node:timers/promises'
import { AbstractStream } from '@libp2p/utils'
import { silentLogger } from '../../src/host/libp2p/silent-logger.ts'
import { refusal } from './engine.ts'
import { chunksOf } from './mutate.ts'

/** libp2p's own stream, with the fuzzer in place of the muxer beneath it. */
export class MemoryStream extends AbstractStream {
  #written = []
  /** What the code under test aborted the stream with. */
  abortedWith

  constructor(direction = 'inbound', protocol = '') {
    super({ id: '1', direction, protocol, log: silentLogger.forComponent('') })
  }

  get written() {
    return Buffer.concat(this.#written)
  }

  /** The reason of the abort, if there was one. It must be a refusal. */
  get refusals() {
    return this.abortedWith ? [refusal(this.abortedWith)] : []
  }

  /** Delivers bytes in chunks, some of them in the same turn of the event loop. */
  async feed(random, bytes) {
    for (const chunk of chunksOf(random, bytes)) {
      this.onData(chunk)
      if (random.chance(0.2)) await nextTurn()
    }
    await nextTurn()
  }

  /** Ends the peer's side, mostly with a FIN. It gives `true` if so. */
  end(random) {
    const ending = random.chance(0.8) ? 'onRemoteCloseWrite' : random.pick(['onRemoteReset', 'onTransportClosed'])
    this[ending]()
    return ending === 'onRemoteCloseWrite'
  }

  sendData(data) {
    this.#written.push(data.subarray())
    return { sentBytes: data.length, canSendMore: true }
  }

  sendReset(error) {
    this.abortedWith = error
  }

  sendPause() {}
  sendResume() {}
  async sendCloseWrite() {}
  async sendCloseRead() {}
}
