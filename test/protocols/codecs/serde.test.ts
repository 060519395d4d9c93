/** The forms here are checked against Rust itself in test/interop/request-response-serde.test.ts. */
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { cbor } from '../../../protocols/codecs/cbor.ts'
import { json } from '../../../protocols/codecs/json.ts'
import { serde } from '../../../protocols/codecs/serde.ts'
import { fromHex, fromText, refusalOf, toHex, toText } from './support.ts'

const kind = serde.enum({ Ping: null, Say: serde.string })
const tree = serde.lazy(() => serde.vec(tree))

test.each([
  ['Vec<u8>', serde.byteArray, fromHex('0102ff'), '83010218ff', '[1,2,255]'],
  ['serde_bytes', serde.byteString, fromHex('0102ff'), '430102ff', '[1,2,255]'],
  ['small u64', serde.u64, 5n, '05', '5'],
  ['u64::MAX', serde.u64, 2n ** 64n - 1n, '1bffffffffffffffff', '18446744073709551615'],
  ['i64::MIN', serde.i64, -(2n ** 63n), '3b7fffffffffffffff', '-9223372036854775808'],
  ['u128', serde.u128, 2n ** 64n, 'c249010000000000000000', '18446744073709551616'],
  ['whole f64', serde.f64, 1, 'fb3ff0000000000000', '1.0'],
  ['large f64', serde.f64, 2 ** 60, 'fb43b0000000000000', '1.152921504606847e+18'],
  ['f32', serde.f32, 1.5, 'fa3fc00000', '1.5'],
  ['()', serde.unit, null, '80', 'null'],
  ['None', serde.option(serde.u8), null, 'f6', 'null'],
  ['tuple', serde.tuple(serde.bool, serde.char), [true, 'a'], '82f56161', '[true,"a"]'],
  ['struct', serde.struct({ z: serde.u8, a: serde.i8 }), { a: -1, z: 1 }, 'a2617a01616120', '{"z":1,"a":-1}'],
  ['unit variant', kind, 'Ping', '6450696e67', '"Ping"'],
  ['newtype variant', kind, { Say: 'a' }, 'a1635361796161', '{"Say":"a"}'],
  ['Result', serde.result(serde.unit, serde.u8), { Ok: null }, 'a1624f6b80', '{"Ok":null}'],
  ['integer keys', serde.map(serde.u8, serde.bool), new Map([[7, true]]), 'a107f5', '{"7":true}'],
  ['boolean keys', serde.map(serde.bool, serde.u8), new Map([[false, 1]]), 'a1f401', '{"false":1}'],
  ['recursion', tree, [[], [[]]], '82808180', '[[],[[]]]'],
])('%s has the form that serde gives it', (_name, request, value, hex, text) => {
  expect(toHex(cbor({ request }).request.encode(value))).toBe(hex)
  expect(toText(json({ request }).request.encode(value))).toBe(text)
  expect(cbor({ request }).request.decode(fromHex(hex))).toStrictEqual(value)
  expect(json({ request }).request.decode(fromText(text))).toStrictEqual(value)
})

describe.each([
  ['json', json],
  ['cbor', cbor],
])('in %s', (_name, make) => {
  const plain = make().request

  test.each([
    [serde.u8, 256, 'at x: expected u8, got 256'],
    [serde.i8, -129, 'at x: expected i8, got -129'],
    [serde.u64, 2n ** 64n, 'at x: expected u64, got 18446744073709551616'],
    [serde.u64, 2 ** 60, 'at x: expected u64'],
    [serde.u32, 1.5, 'at x: expected u32, got 1.5'],
    [serde.f32, 1e300, 'too large for f32'],
    [serde.char, 'ab', 'expected one character'],
    [serde.string, undefined, 'at x: expected a string, got undefined'],
    [serde.bytes({ length: 2 }), fromHex('01'), 'expected 2 bytes'],
    [serde.byteArray, [1, 256], 'at x'],
    [serde.tuple(serde.u8), [1, 2], 'expected an array of 1'],
    [serde.vec(kind), ['Ping', { Say: 1 }], 'at x[1].Say: expected a string'],
    [kind, 'Say', 'expected one of "Ping", { Say }'],
    [kind, { Say: 'a', Ping: null }, 'expected one of'],
    [kind, { constructor: 1 }, 'expected one of'],
    [z.string().min(2), 'a', 'at x: Too small'],
  ])('a misfit is refused both ways (%#)', (type, x, reason) => {
    const { request } = make({ request: serde.struct({ x: type }) })
    const refusals = [refusalOf(() => request.encode({ x })), refusalOf(() => request.decode(plain.encode({ x })))]
    expect(refusals.map((refusal) => refusal.split(':')[0])).toEqual(['invalid-argument', 'undecodable'])
    for (const refusal of refusals) expect(refusal).toContain(reason)
  })

  test('a struct drops unknown fields and takes a missing option as None', () => {
    const { request } = make({ request: serde.struct({ a: serde.u8, toString: serde.option(serde.u8) }) })
    expect(Object.entries(request.decode(plain.encode({ a: 1, extra: 2 })))).toEqual([
      ['a', 1],
      ['toString', null],
    ])
  })

  test('integer keys are counted over the whole message', () => {
    const { request } = make({ request: serde.vec(serde.map(serde.u128, serde.bool)), maxNonStringKeys: 3 })
    const maps = (count) => Array.from({ length: count }, () => new Map([[2n ** 64n, true]]))
    for (const _again of [1, 2]) expect(request.decode(request.encode(maps(3)))).toEqual(maps(3))
    expect(refusalOf(() => request.decode(request.encode(maps(4))))).toMatch(/^undecodable: .*maxNonStringKeys is 3/)
  })

  test('a value that holds itself is refused', () => {
    const cycle = []
    cycle.push(cycle)
    expect(refusalOf(() => make({ request: tree }).request.encode(cycle))).toMatch(/holds itself/)
  })

  test('an asynchronous schema cannot be a field', () => {
    const { request } = make({ request: serde.vec(z.number().refine(async () => false)) })
    expect(refusalOf(() => request.decode(plain.encode([1])))).toMatch(/synchronous/)
  })
})

test('each field chooses its own form of bytes in JSON', () => {
  const forms = ['base64', 'base64urlnopad', 'hex', 'array', 'tagged', 'prefixed']
  const { request } = json({ request: serde.tuple(...forms.map((form) => serde.bytes({ json: form }))) })
  const value = forms.map(() => fromHex('fbff'))
  const wire = '["+/8=","-_8","fbff",[251,255],{"$encoding":"base64","data":"+/8="},"base64:+/8="]'
  expect(toText(request.encode(value))).toBe(wire)
  expect(request.decode(fromText(wire))).toEqual(value)
  expect(refusalOf(() => request.decode(fromText(wire.replace('fbff', 'xyz'))))).toMatch(/^undecodable: .* at \[2\]/)
})

test('a serde type is a Standard Schema', () => {
  const { validate } = serde.struct({ list: serde.vec(serde.u8) })['~standard']
  expect(validate({ list: [1] })).toEqual({ value: { list: [1] } })
  expect(validate({ list: [1, -1] })).toEqual({ issues: [{ message: 'expected u8, got -1', path: ['list', 1] }] })
})

test('a wrong definition is refused at once', () => {
  expect(refusalOf(() => serde.struct({ data: serde.bytes }))).toMatch(/The field data must be a Standard Schema/)
  expect(refusalOf(() => serde.bytes({ json: 'base65' }))).toMatch(/json must be one of/)
})
