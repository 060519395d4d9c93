import { Uint8ArrayList } from 'uint8arraylist'
import { PeerlineError } from '../../../core/errors.ts'
import { ByteQueue, plainBytes } from '../streams/byte-queue.ts'
import { closedInHandshake } from '../streams/stream-failure.ts'
import { CipherStream } from './cipher-stream.ts'

const LENGTH_BYTES = 2
const TAG_BYTES = 16
const SMALL_MESSAGE_BYTES = 1024
const MAX_PLAINTEXT_BYTES = 0xffff - TAG_BYTES
/** What may follow the last handshake message before the keys are ready. */
const MAX_UNREAD_BYTES = 4 * 1024 * 1024

/** The two cipher states that a Noise handshake ends with. */
export interface Ciphers {
  encrypt(plaintext: Uint8Array | Uint8ArrayList): Uint8Array | Uint8ArrayList
  /** `into` is a hint, which the cipher for small messages takes. */
  decrypt(ciphertext: Uint8Array | Uint8ArrayList, into?: Uint8Array): Uint8Array | Uint8ArrayList
}

/**
 * Cuts a connection into Noise's length-prefixed messages. The library reads and writes those of the handshake one by
 * one, and after {@link start} they are encrypted and form this stream.
 */
export class NoiseStream extends CipherStream {
  /** Called when bytes arrive that complete no message. On a slow link, a message of 64 KiB takes seconds. */
  onPartialMessage: (() => void) | undefined = undefined
  readonly #unread = new ByteQueue()
  /** The length of the message that is arriving, once its prefix has been read. */
  #messageBytes: number | undefined
  #handshakeRead: PromiseWithResolvers<Uint8ArrayList> | undefined
  #ciphers: Ciphers | undefined

  readHandshake(): Promise<Uint8ArrayList> {
    if (this.beneath.status !== 'open') return Promise.reject(closedInHandshake())
    this.#handshakeRead = Promise.withResolvers()
    const { promise } = this.#handshakeRead
    this.#readMessages()
    return promise
  }

  writeHandshake(message: Uint8Array | Uint8ArrayList): void {
    this.beneath.send(withLength(message))
  }

  start(ciphers: Ciphers): void {
    this.#ciphers = ciphers
    this.#readMessages()
  }

  override onTransportClosed(error?: Error): void {
    this.#handshakeRead?.reject(error ?? closedInHandshake())
    super.onTransportClosed(error)
  }

  protected receive(data: Uint8Array | Uint8ArrayList): void {
    if (this.#readLoneMessage(data)) return
    this.#unread.push(data)
    this.#readMessages()
  }

  protected encrypt(data: Uint8Array | Uint8ArrayList): Uint8Array | Uint8ArrayList {
    const ciphers = this.#ciphers as Ciphers
    if (data.length <= SMALL_MESSAGE_BYTES) return withLength(ciphers.encrypt(data))
    const list = new Uint8ArrayList(data)
    const messages = new Uint8ArrayList()
    for (let start = 0; start < list.length; start += MAX_PLAINTEXT_BYTES) {
      const ciphertext = ciphers.encrypt(list.sublist(start, Math.min(start + MAX_PLAINTEXT_BYTES, list.length)))
      messages.append(lengthOf(ciphertext), ciphertext)
    }
    return messages
  }

  /** The usual read is one small, whole message. That needs no queue, and is decrypted where it lies. */
  #readLoneMessage(data: Uint8Array | Uint8ArrayList): boolean {
    const isBetweenMessages = this.#unread.length === 0 && this.#messageBytes === undefined
    if (this.#ciphers === undefined || !isBetweenMessages || data.length > SMALL_MESSAGE_BYTES) return false
    const bytes = data.subarray()
    const length = bytes.length - LENGTH_BYTES
    if (length < TAG_BYTES || bytes[0] !== length >>> 8 || bytes[1] !== (length & 0xff)) return false
    try {
      this.onData(
        this.#ciphers.decrypt(plainBytes(bytes, LENGTH_BYTES), plainBytes(bytes, LENGTH_BYTES, length - TAG_BYTES)),
      )
    } catch (error) {
      this.abort(error as Error)
    }
    return true
  }

  #readMessages(): void {
    const plaintext = new Uint8ArrayList()
    try {
      for (let message = this.#nextMessage(); message !== undefined; message = this.#nextMessage()) {
        if (this.#ciphers === undefined) {
          this.#handshakeRead?.resolve(message)
          this.#handshakeRead = undefined
        } else if (message.length < TAG_BYTES) {
          throw new PeerlineError('undecodable', 'a Noise message is shorter than its tag')
        } else {
          plaintext.append(this.#ciphers.decrypt(message))
        }
      }
      if (this.#unread.length > MAX_UNREAD_BYTES) throw new PeerlineError('too-large', 'too much data in the handshake')
    } catch (error) {
      return this.abort(error as Error)
    }
    if (plaintext.length > 0) this.onData(plaintext)
    else this.onPartialMessage?.()
  }

  #nextMessage(): Uint8ArrayList | undefined {
    const unread = this.#unread
    if (this.#ciphers === undefined && this.#handshakeRead === undefined) return undefined
    if (this.#messageBytes === undefined) {
      if (unread.length < LENGTH_BYTES) return undefined
      const prefix = unread.takeList(LENGTH_BYTES)
      this.#messageBytes = prefix.get(0) * 256 + prefix.get(1)
    }
    if (unread.length < this.#messageBytes) return undefined
    const message = unread.takeList(this.#messageBytes)
    this.#messageBytes = undefined
    return message
  }
}

function withLength(message: Uint8Array | Uint8ArrayList): Uint8Array {
  return new Uint8ArrayList(lengthOf(message), message).subarray()
}

function lengthOf({ length }: Uint8Array | Uint8ArrayList): Uint8Array {
  return Uint8Array.of(length >>> 8, length)
}
