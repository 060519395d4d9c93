import { wholeNumber } from '../../../../core/checks.ts'
import { PeerlineError, tooLarge } from '../../../../core/errors.ts'
import type { FramingReader } from '../../../codecs/framing.ts'
import type { SizeLimit, StreamReader } from '../../../connection/streams/stream-reader.ts'
import { readLengthPrefix } from '../../../connection/streams/varint.ts'

/** What a framing may read for a message of `maxBytes`: room for headers, and for compression that expands its input. */
export const framedBytes = (maxBytes: number): number => maxBytes + Math.ceil(maxBytes / 6) + 1024

/** What a user's framing reads one message through. However it asks, it cannot make the host buffer more than that. */
export class BoundedReader implements FramingReader {
  takenBytes = 0
  readonly #reader: StreamReader
  readonly #limit: SizeLimit

  constructor(reader: StreamReader, limit: SizeLimit) {
    this.#reader = reader
    this.#limit = limit
  }

  async readBytes(count: number): Promise<Uint8Array> {
    if (!(count > framedBytes(this.#limit.maxBytes))) wholeNumber('the count of bytes to read', count, 0, Infinity)
    await this.#claim(count)
    const bytes = await this.#reader.readExactly(count)
    this.takenBytes += count
    return bytes
  }

  async readVarint(): Promise<number> {
    for (const bytes: number[] = []; ; ) {
      bytes.push(...(await this.readBytes(1)))
      const prefix = readLengthPrefix(Uint8Array.from(bytes))
      if (prefix === undefined) continue
      if (Number.isSafeInteger(prefix.length)) return prefix.length
      throw new PeerlineError('undecodable', 'a varint is too large for a number')
    }
  }

  async readToEnd(): Promise<Uint8Array> {
    const reserve = (count: number): Promise<void> | undefined => this.#claim(count)
    const bytes = await this.#reader.readToEnd({ ...this.#limit, maxBytes: Infinity, reserve })
    this.takenBytes += bytes.length
    return bytes
  }

  isAtEnd(): Promise<boolean> {
    return this.#reader.isAtEnd()
  }

  #claim(count: number): Promise<void> | undefined {
    const { what, option, maxBytes, reserve } = this.#limit
    const totalBytes = this.takenBytes + count
    if (totalBytes > framedBytes(maxBytes)) throw tooLarge(what, totalBytes, option, maxBytes)
    return reserve?.(Math.min(totalBytes, maxBytes))
  }
}
