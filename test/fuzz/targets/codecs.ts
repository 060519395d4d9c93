import assert from 'node:assert/strict'
import { FileDescriptorProtoSchema } from '@bufbuild/protobuf/wkt'
import { cbor, json, protobuf, serde, text } from '../../../src/common.ts'
import { mustHold } from '../engine.ts'
import { mutateBytes, mutateFile, mutateJson, mutateList, mutateTree } from '../mutate.ts'

const tree = serde.lazy(() => serde.vec(tree))
const record = serde.struct({
  id: serde.u64,
  ratio: serde.f32,
  data: serde.byteString,
  pair: serde.tuple(serde.char, serde.option(serde.i128)),
  kind: serde.result(serde.enum({ Ping: null, Say: serde.string }), serde.unit),
  table: serde.map(serde.u8, tree),
})
const typed = {
  ...{ id: 2n ** 63n, ratio: 1.5, data: Uint8Array.of(1, 255), pair: ['é', -(2n ** 100n)] },
  ...{ kind: { Ok: { Say: 'hi' } }, table: new Map([[7, [[], [[]]]]]) },
}
const untyped = { list: [1, -2.5, null, true, { deep: [[]] }], words: 'né\n', big: 2 ** 53 + 2, data: 'base64:/w==' }
const typedTree = { ...typed, id: 5, data: [1, 255], pair: ['é', null], table: { 7: [[], [[]]] } }

/** Heads that claim much, nest without end or need a tag: what a length check or a recursion may miss. */
const CBOR_PIECES =
  `9f bf 5f 7f ff 81 a1 c2 c3 c0 d9d9f7 f7 f97e00 f8ff 5affffffff 9bffffffffffffffff bb0000000100000000
  3bffffffffffffffff 695f5f70726f746f5f5f ${'81'.repeat(300)} ${'c2'.repeat(300)}`.split(/\s+/)
const JSON_WORDS = ['['.repeat(300), '{"a":'.repeat(300), '9'.repeat(400), '1e400', '-0', '"__proto__":{"polluted":1},']

function mutateCbor(random, bytes) {
  if (random.chance(0.5)) return mutateBytes(random, bytes)
  return Buffer.from(mutateList(random, bytes, () => Buffer.from(random.pick(CBOR_PIECES), 'hex')))
}

/** What a codec has read, it can write and read again. So a handler can always send back what it was given. */
async function roundTrip({ request }, bytes) {
  const value = await request.decode(bytes)
  await mustHold(async () => {
    const written = request.encode(value)
    assert.deepEqual(request.encode(await request.decode(written)), written)
  })
  return 'decoded'
}

const [anyJson, bytesJson, typedJson] = [json(), json({ bytes: 'prefixed' }), json({ request: record })]
const [anyCbor, typedCbor] = [cbor(), cbor({ request: record })]
const descriptors = protobuf(FileDescriptorProtoSchema, FileDescriptorProtoSchema)
const descriptor = descriptors.request.encode({ name: 'a', messageType: [{ name: 'B', field: [{ number: 1 }] }] })
const jsonText = (random, value) =>
  random.chance(0.5) ? mutateJson(random, value) : mutateFile(random, JSON.stringify(value), JSON_WORDS)

export default [
  {
    name: 'json',
    quickCases: 1500,
    reaches: [/decoded/, /maxDepth/, /UTF-8/, /base64/],
    run: (random) => roundTrip(random.pick([anyJson, bytesJson]), jsonText(random, untyped)),
  },
  {
    name: 'json-serde',
    quickCases: 1000,
    reaches: [/decoded/, /expected u64/, /at kind/, /at table/],
    run: (random) => roundTrip(typedJson, jsonText(random, typedTree)),
  },
  {
    name: 'cbor',
    quickCases: 1500,
    reaches: [/decoded/, /maxDepth/, /tag/],
    run: (random) => roundTrip(anyCbor, mutateCbor(random, anyCbor.request.encode(random.pick([typed, untyped])))),
  },
  {
    name: 'cbor-serde',
    quickCases: 1000,
    reaches: [/decoded/, /expected u64/, /at kind/, /at pair/],
    run(random) {
      const changed = () => anyCbor.request.encode(mutateTree(random, { ...typed, data: [1, 255] }))
      return roundTrip(typedCbor, random.chance(0.5) ? changed() : mutateCbor(random, typedCbor.request.encode(typed)))
    },
  },
  {
    name: 'protobuf',
    quickCases: 300,
    reaches: [/decoded/, /^undecodable/],
    run: (random) => roundTrip(descriptors, mutateBytes(random, descriptor)),
  },
  {
    name: 'text',
    quickCases: 200,
    reaches: [/decoded/, /UTF-8/],
    run: (random) => roundTrip(text(), mutateBytes(random, Buffer.from('\ufeffné 🚀'))),
  },
]
