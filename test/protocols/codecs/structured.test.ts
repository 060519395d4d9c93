import * as cborg from 'cborg'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { cbor } from '../../../protocols/codecs/cbor.ts'
import { json } from '../../../protocols/codecs/json.ts'
import { serde } from '../../../protocols/codecs/serde.ts'
import { fromHex, fromText, refusalOf, toHex, toText } from './support.ts'

const seeded = { seed: 1, numRuns: 300 }
const nested = (depth) => (depth === 0 ? 1 : [nested(depth - 1)])
/** Random JSON as a parser gives it: no -0, and ordinary prototypes. */
const jsonValues = fc.json({ stringUnit: 'binary' }).map((text) => JSON.parse(text))

describe.each([
  ['json', json],
  ['cbor', cbor],
])('%s()', (_name, make) => {
  const plain = make().request

  test('carries any JSON value, with bigints beside it', () => {
    const wide = fc.bigInt({ min: 2n ** 53n, max: 2n ** 127n })
    const survives = (value, big) => {
      const message = { value, big: [big, -big] }
      expect(plain.decode(plain.encode(message))).toEqual(message)
    }
    fc.assert(fc.property(jsonValues, wide, survives), seeded)
  })

  test('answers damaged input with a value or an undecodable error', () => {
    const onlyRefuses = (value, position, byte) => {
      const message = plain.encode(value).slice()
      message[position % message.length] = byte
      try {
        plain.decode(message)
      } catch (error) {
        expect(error.code).toBe('undecodable')
      }
    }
    fc.assert(fc.property(jsonValues, fc.nat(), fc.nat(255), onlyRefuses), seeded)
    expect(refusalOf(() => plain.decode(new Uint8Array()))).toMatch(/^undecodable/)
  })

  test('keeps __proto__ as data', () => {
    const decoded = plain.decode(plain.encode({ ['__proto__']: { admin: 2n ** 60n } }))
    expect(Object.getPrototypeOf(decoded)).toBe(Object.prototype)
    expect(Object.entries(decoded)).toEqual([['__proto__', { admin: 2n ** 60n }]])
  })

  test('bounds depth both ways, and the count of objects', () => {
    const tooDeep = make({ maxDepth: 129 }).request.encode(nested(129))
    expect(plain.decode(plain.encode(nested(128)))).toEqual(nested(128))
    expect(refusalOf(() => plain.decode(tooDeep))).toMatch(/^undecodable: .*maxDepth is 128/)
    expect(refusalOf(() => plain.encode(nested(129)))).toMatch(/^invalid-argument: .*maxDepth is 128/)
    const few = make({ maxObjects: 3 }).request
    expect(few.decode(plain.encode([{}, []]))).toEqual([{}, []])
    expect(refusalOf(() => few.decode(plain.encode([{}, [], {}])))).toMatch(/^undecodable: .*maxObjects is 3/)
  })

  test('names the field that cannot be carried', () => {
    const cycle = {}
    cycle.self = cycle
    expect(refusalOf(() => plain.encode(cycle))).toMatch(/^invalid-argument: .* at self\.self/)
    for (const value of [new Set([1]), () => {}, Symbol(), new Float32Array(1), Promise.resolve()]) {
      expect(refusalOf(() => plain.encode({ a: [0, value] }))).toMatch(/^invalid-argument: .* at a\[1\]: /)
    }
  })

  test('leaves out undefined members, and honours toJSON', () => {
    const decoded = plain.decode(plain.encode({ gone: undefined, at: new Date(0), list: [undefined] }))
    expect(decoded).toStrictEqual({ at: '1970-01-01T00:00:00.000Z', list: [null] })
    expect(plain.decode(plain.encode(undefined))).toBe(null)
  })

  test('checks each kind of message against its own schema, and transforms once', () => {
    const request = z.object({ items: z.array(z.number().transform((n) => n + 1)) })
    const codec = make({ request, response: z.string(), error: z.literal('busy') })
    expect(codec.request.decode(codec.request.encode({ items: [1] }))).toEqual({ items: [2] })
    expect(refusalOf(() => codec.request.encode({ items: ['x'] }))).toMatch(/^invalid-argument: .* at items\[0\]: /)
    expect(refusalOf(() => codec.request.decode(plain.encode({})))).toMatch(/^undecodable: .* at items: /)
    expect(codec.response.decode(plain.encode('idle'))).toBe('idle')
    expect(refusalOf(() => codec.error.decode(plain.encode('idle')))).toMatch(/^undecodable/)
  })

  test('awaits an asynchronous schema', async () => {
    const { request } = make({ request: z.number().refine(async (n) => n > 0) })
    expect(await request.decode(request.encode(1))).toBe(1)
    await expect(request.decode(request.encode(0))).rejects.toMatchObject({ code: 'undecodable' })
  })

  test("keeps a peer's keys from forging lines in an error", () => {
    const { request } = make({ request: z.record(z.string(), z.number()) })
    expect(refusalOf(() => request.decode(plain.encode({ 'a\n\x1b': null })))).toContain('at a\\u000a\\u001b:')
  })

  test.each([null, z.string(), { requests: z.string() }, { request: {} }, { maxDepth: 0 }, { maxObjects: '1' }])(
    'refuses wrong options (%#)',
    (options) => expect(refusalOf(() => make(options))).toMatch(/^invalid-argument/),
  )
})

describe('JSON', () => {
  const coder = json().request
  const read = (text) => coder.decode(fromText(text))

  test.each(['2e308', '[-1E400]', '9'.repeat(309)])('refuses a number that would be infinite (case %#)', (text) => {
    expect(() => read(text)).toThrow(/too large for a 64-bit float/)
  })

  test('reads long integers exactly, and only integers', () => {
    expect(read('[9007199254740991, 9007199254740993, -9223372036854775808]')).toEqual([
      2 ** 53 - 1,
      2n ** 53n + 1n,
      -(2n ** 63n),
    ])
    expect(read('[0.12345678901234567, 12345678901234567890e1, 1e21]')).toEqual([
      0.12345678901234566, 1.2345678901234568e20, 1e21,
    ])
    expect(read(String.raw`["\"[18446744073709551615", "\\", 18446744073709551615]`)).toEqual([
      '"[18446744073709551615',
      '\\',
      2n ** 64n - 1n,
    ])
  })

  test.each(['{18446744073709551615:1}', '018446744073709551615', '1 2', '"open'])('refuses %s', (text) => {
    expect(refusalOf(() => read(text))).toMatch(/^undecodable/)
  })

  test('refuses NaN, which JSON.stringify would turn into null', () => {
    expect(refusalOf(() => coder.encode({ x: Number.NaN }))).toMatch(/at x: expected a finite number/)
  })

  test.each([
    ['tagged', '{"a":[{"$encoding":"base64","data":"/wA="}],"b":"hi"}'],
    ['prefixed', '{"a":["base64:/wA="],"b":"hi"}'],
  ])('carries bytes at any depth in the %s form', (bytes, wire) => {
    const { request } = json({ bytes })
    expect(toText(request.encode({ a: [fromHex('ff00')], b: fromText('hi') }))).toBe(wire)
    expect(request.decode(fromText(wire))).toEqual({ a: [fromHex('ff00')], b: 'hi' })
  })

  test('lets nothing else pass for self-describing bytes', () => {
    const prefixed = json({ bytes: 'prefixed' }).request
    expect(toText(prefixed.decode(prefixed.encode('base64:AA')))).toBe('base64:AA')
    expect(refusalOf(() => json({ bytes: 'tagged' }).request.encode({ $encoding: 1 }))).toMatch(/reserved/)
    expect(refusalOf(() => json({ bytes: 'hex' }))).toMatch(/serde\.bytes/)
    expect(refusalOf(() => json({ bytes: 'tagged', request: serde.u8 }))).toMatch(/serde\.bytes/)
  })
})

describe('CBOR', () => {
  const coder = cbor().request

  test('writes the bytes that cborg writes', () => {
    const leaves = fc.oneof(
      fc.maxSafeInteger(),
      fc.bigInt(-(2n ** 64n), 2n ** 64n - 1n),
      fc.uint8Array({ maxLength: 600, size: 'max' }),
    )
    const agrees = (value) => {
      expect(toHex(coder.encode(value))).toBe(toHex(cborg.encode(value, { float64: true, mapSorter: undefined })))
    }
    fc.assert(fc.property(fc.tuple(jsonValues, fc.array(leaves)), agrees), seeded)
  })

  test.each([
    ['9f 01 f93e00 ff', [1, 1.5]],
    ['bf 6161 01 ff', { a: 1 }],
    [
      'a2 6161 01 02 03',
      new Map([
        ['a', 1],
        [2, 3],
      ]),
    ],
    ['c3 49 010000000000000000', -(2n ** 64n) - 1n],
  ])('reads %s', (hex, value) => {
    expect(coder.decode(fromHex(hex))).toEqual(value)
  })

  test.each([
    ['9a ffffffff 01', /at \[1\]: .*not enough data/],
    ['5a ffffffff 01', /not enough data/],
    ['a2 6161 01 6161 02', /at a: the key is repeated/],
    ['01 0203', /2 bytes follow/],
    ['81 ff', /break/],
    ['61 ff', /UTF-8/],
    ['c1 01', /tag 1/],
    [`c2 51 ${'01'.repeat(17)}`, /at most 16 bytes/],
  ])('refuses %s', (hex, reason) => {
    expect(refusalOf(() => coder.decode(fromHex(hex)))).toMatch(reason)
  })

  test('gives byte strings that do not share the memory of the message', () => {
    const message = Buffer.from('420102', 'hex')
    const decoded = coder.decode(message)
    message.fill(0)
    expect(toHex(decoded)).toBe('0102')
  })
})
