/** Small protobuf messages, read and written by field number. */
import { BinaryReader, BinaryWriter, WireType } from '@bufbuild/protobuf/wire'
import { lossyText } from '../../core/encoding/bytes.ts'
import { messageOf, PeerlineError } from '../../core/errors.ts'
import { printable } from '../../core/printable.ts'

const EMPTY = new Uint8Array()

/** One message's fields by number. As in protobuf, a missing field is empty or zero, and the last of several counts. */
export class Fields {
  readonly #family: string
  readonly #name: string
  readonly #values = new Map<number, (Uint8Array | bigint)[]>()
  readonly #fixed = new Map<number, bigint>()

  /** `family` and `name` are for errors, as in "invalid Swarm Ack message". */
  constructor(family: string, name: string, bytes: Uint8Array) {
    this.#family = family
    this.#name = name
    const reader = new BinaryReader(bytes)
    try {
      while (reader.pos < reader.len) {
        const [number, type] = reader.tag()
        if (type === WireType.LengthDelimited) this.#add(number, reader.bytes())
        else if (type === WireType.Varint) this.#add(number, BigInt(reader.uint64()))
        else if (type === WireType.Bit64) this.#fixed.set(number, BigInt(reader.fixed64()))
        else if (type === WireType.Bit32) reader.skip(type)
        else throw new Error('it holds a group, which proto3 does not have')
      }
    } catch (cause) {
      throw this.invalid(messageOf(cause), cause)
    }
  }

  list(number: number): Uint8Array[] {
    const values = this.#values.get(number) ?? []
    if (values.some((value) => typeof value === 'bigint')) throw this.invalid(`field ${number} is a number`)
    return values as Uint8Array[]
  }

  bytes(number: number): Uint8Array {
    return this.list(number).at(-1) ?? EMPTY
  }

  text(number: number): string {
    return lossyText(this.bytes(number))
  }

  integer(number: number): bigint {
    const value = this.#values.get(number)?.at(-1) ?? 0n
    if (typeof value !== 'bigint') throw this.invalid(`field ${number} is not a number`)
    return value
  }

  fixed64(number: number): bigint {
    return this.#fixed.get(number) ?? 0n
  }

  message(number: number, name: string): Fields {
    if (this.list(number).length === 0) throw this.invalid(`it has no ${name}`)
    return new Fields(this.#family, name, this.bytes(number))
  }

  invalid(why: string, cause?: unknown): PeerlineError {
    return new PeerlineError('undecodable', `invalid ${this.#family} ${this.#name} message: ${printable(why)}`, {
      cause,
    })
  }

  #add(number: number, value: Uint8Array | bigint): void {
    const values = this.#values.get(number)
    if (values) values.push(value)
    else this.#values.set(number, [value])
  }
}

/** Writes fields in order, each as its number and value. */
export function encodeFields(fields: [number, Uint8Array | string | bigint][]): Uint8Array {
  const writer = new BinaryWriter()
  for (const [number, value] of fields) {
    if (typeof value === 'bigint') writer.tag(number, WireType.Varint).uint64(value)
    else if (typeof value === 'string') writer.tag(number, WireType.LengthDelimited).string(value)
    else writer.tag(number, WireType.LengthDelimited).bytes(value)
  }
  return writer.finish()
}
