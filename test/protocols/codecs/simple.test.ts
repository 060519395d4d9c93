import { create } from '@bufbuild/protobuf'
import { DurationSchema, ListValueSchema, StringValueSchema } from '@bufbuild/protobuf/wkt'
import { describe, expect, test } from 'vitest'
import { bytes } from '../../../protocols/codecs/bytes.ts'
import { protobuf } from '../../../protocols/codecs/protobuf.ts'
import { text } from '../../../protocols/codecs/text.ts'
import { fromHex, refusalOf, toHex } from './support.ts'

test('bytes() copies nothing and takes only bytes', () => {
  const message = fromHex('00ff')
  expect(bytes().request.encode(message)).toBe(message)
  expect(bytes().error.decode(message)).toBe(message)
  expect(refusalOf(() => bytes().request.encode('hi'))).toMatch(/^invalid-argument: .*Uint8Array, got a string/)
})

describe('text()', () => {
  const coder = text().response

  test('keeps every character, a byte order mark included', () => {
    expect(toHex(coder.encode('\ufeffé🦀'))).toBe('efbbbfc3a9f09fa680')
    expect(coder.decode(fromHex('efbbbfc3a9f09fa680'))).toBe('\ufeffé🦀')
  })

  test.each(['ff', 'c3', 'c0af', 'eda080'])('refuses the bytes %s', (hex) => {
    expect(refusalOf(() => coder.decode(fromHex(hex)))).toMatch(/^undecodable: .*not UTF-8/)
  })

  test.each(['\ud83e', 5, undefined])('does not encode %j', (value) => {
    expect(refusalOf(() => coder.encode(value))).toMatch(/^invalid-argument/)
  })
})

describe('protobuf()', () => {
  const codec = protobuf(DurationSchema, StringValueSchema)

  test('writes and reads the wire format, from a message or a plain object', () => {
    expect(toHex(codec.request.encode(create(DurationSchema, { seconds: 150n })))).toBe('089601')
    expect(toHex(codec.response.encode({ value: 'hi' }))).toBe('0a026869')
    expect(codec.request.decode(fromHex('089601 1002'))).toMatchObject({ seconds: 150n, nanos: 2 })
  })

  test('has an error coder only when given a type for it', () => {
    expect(codec.error).toBeUndefined()
    expect(protobuf(DurationSchema, DurationSchema, StringValueSchema).error.decode(fromHex('0a0121')).value).toBe('!')
  })

  test('refuses bad values, bytes and types', () => {
    expect(refusalOf(() => codec.request.encode({ nanos: 0.5 }))).toMatch(/^invalid-argument: .*nanos/)
    expect(refusalOf(() => codec.request.encode(null))).toMatch(/^invalid-argument/)
    expect(refusalOf(() => codec.response.decode(fromHex('0a05 68')))).toMatch(/^undecodable/)
    expect(refusalOf(() => protobuf(DurationSchema))).toMatch(/^invalid-argument: .*response/)
  })

  test('bounds nesting', () => {
    const wrap = (tag, inner) => [tag, (inner.length & 0x7f) | 0x80, inner.length >> 7, ...inner]
    let message = []
    for (let level = 0; level < 200; level++) message = wrap(0x0a, wrap(0x32, message))
    const { request } = protobuf(ListValueSchema, ListValueSchema)
    expect(refusalOf(() => request.decode(Uint8Array.from(message)))).toMatch(/^undecodable: .*depth/)
  })

  test('takes generated types whose encode gives bytes or a writer', () => {
    const direct = { encode: ({ n }) => Uint8Array.of(8, n), decode: (message) => ({ n: message[1] }) }
    const viaWriter = { ...direct, encode: (message) => ({ finish: () => direct.encode(message) }) }
    const { request, response } = protobuf(direct, viaWriter)
    expect([request, response].map((coder) => toHex(coder.encode({ n: 7 })))).toEqual(['0807', '0807'])
    expect(response.decode(fromHex('0809'))).toEqual({ n: 9 })
  })
})
