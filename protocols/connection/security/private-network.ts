/** Private networks: https://github.com/libp2p/specs/blob/master/pnet/Private-Networks-PSK-V1.md */
import type { ConnectionProtector, MessageStream } from '@libp2p/interface'
import { xsalsa20 } from '@noble/ciphers/salsa.js'
import { Uint8ArrayList } from 'uint8arraylist'
import { CipherStream } from './cipher-stream.ts'

const NONCE_BYTES = 24
const BLOCK_BYTES = 64

/**
 * In place of `@libp2p/pnet`, whose cipher shares one WebAssembly memory among all connections and never frees it. A
 * single large message from a stranger makes that memory grow until every member's connection fails.
 */
export function privateNetwork(key: Uint8Array): ConnectionProtector {
  return { protect: async (connection) => new ScrambledStream(connection, key) }
}

/** Gives a function that applies the next bytes of a key stream. It throws after 256 GiB, where its counter ends. */
function keyStream(key: Uint8Array, nonce: Uint8Array): (data: Uint8Array | Uint8ArrayList) => Uint8Array {
  let position = 0
  return (data) => {
    // The cipher starts only at a whole block, so the data is put at its place within one.
    const lead = position % BLOCK_BYTES
    const buffer = new Uint8Array(lead + data.byteLength)
    buffer.set(data.subarray(), lead)
    xsalsa20(key, nonce, buffer, buffer, Math.floor(position / BLOCK_BYTES))
    position += data.byteLength
    return buffer.subarray(lead)
  }
}

/** Each side sends a nonce, and after it all else under XSalsa20. A wrong key shows as a failed negotiation. */
class ScrambledStream extends CipherStream {
  readonly #key: Uint8Array
  readonly #received = new Uint8ArrayList()
  readonly #scramble: ReturnType<typeof keyStream>
  #unscramble: ReturnType<typeof keyStream> | undefined

  constructor(beneath: MessageStream, key: Uint8Array) {
    super(beneath)
    const nonce = crypto.getRandomValues(new Uint8Array(NONCE_BYTES))
    this.#key = key
    this.#scramble = keyStream(key, nonce)
    beneath.send(nonce)
  }

  protected encrypt(data: Uint8Array | Uint8ArrayList): Uint8Array {
    try {
      return this.#scramble(data)
    } catch (error) {
      this.abort(error as Error)
      throw error
    }
  }

  protected receive(data: Uint8Array | Uint8ArrayList): void {
    const received = this.#received
    received.append(data)
    if (this.#unscramble === undefined) {
      if (received.byteLength < NONCE_BYTES) return
      this.#unscramble = keyStream(this.#key, received.slice(0, NONCE_BYTES))
      received.consume(NONCE_BYTES)
    }
    try {
      const plain = this.#unscramble(received)
      received.consume(received.byteLength)
      this.onData(plain)
    } catch (error) {
      this.abort(error as Error)
    }
  }
}
