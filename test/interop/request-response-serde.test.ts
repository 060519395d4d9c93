/** Each of serde's forms, against rust-libp2p's own cbor and json codecs. */
import { beforeAll, describe, expect, test } from 'vitest'
import { bytes, cbor, defineProtocol, json, serde } from '../../src/index.ts'
import { startPeerline } from './support/peerline.ts'
import { buildPeer, startPeer } from './support/peers.ts'

const Tree = serde.struct({ children: serde.vec(serde.lazy(() => Tree)) })
const Kind = serde.enum({
  Ping: null,
  Say: serde.string,
  Pair: serde.tuple(serde.u8, serde.i8),
  Move: serde.struct({ x: serde.i32, y: serde.i32 }),
})

/** With `sample`, this mirrors peers/rust/src/sample.rs. */
const fields = {
  data: serde.byteArray,
  blob: serde.byteString,
  digest: serde.bytes({ cbor: 'array', length: 4 }),
  widths: serde.tuple(serde.u8, serde.u16, serde.u32, serde.i8, serde.i16, serde.i32),
  unsigned: serde.vec(serde.u64),
  signed: serde.vec(serde.i64),
  huge: serde.vec(serde.u128),
  huge_signed: serde.vec(serde.i128),
  doubles: serde.vec(serde.f64),
  single: serde.f32,
  flag: serde.bool,
  letter: serde.char,
  text: serde.string,
  nothing: serde.unit,
  some: serde.option(serde.u16),
  none: serde.option(serde.u16),
  kinds: serde.vec(Kind),
  by_number: serde.map(serde.u64, serde.string),
  by_name: serde.map(serde.string, serde.bool),
  outcome: serde.result(serde.unit, serde.string),
  tree: Tree,
}
const Sample = serde.struct(fields)

const sample = {
  data: Uint8Array.of(0, 23, 24, 255),
  blob: Uint8Array.of(1, 2, 254),
  digest: Uint8Array.of(9, 8, 7, 200),
  widths: [255, 65_535, 2 ** 32 - 1, -128, -32_768, -(2 ** 31)],
  unsigned: [0n, 2n ** 53n + 1n, 2n ** 64n - 1n],
  signed: [-(2n ** 63n), -1n, 2n ** 63n - 1n],
  huge: [7n, 2n ** 64n, 2n ** 128n - 1n],
  huge_signed: [-(2n ** 127n), -(2n ** 64n) - 1n, -(2n ** 64n), -7n, 2n ** 127n - 1n],
  doubles: [1, -0, 0.1, -2.5],
  single: 2,
  flag: true,
  letter: '🦀',
  text: 'na\u00efve "quoted"\n',
  nothing: null,
  some: 300,
  none: null,
  kinds: ['Ping', { Say: 'hi' }, { Pair: [1, -1] }, { Move: { x: 3, y: -4 } }],
  by_number: new Map().set(2n, 'two').set(2n ** 64n - 1n, 'most'),
  by_name: new Map().set('__proto__', true).set('a', false),
  outcome: { Ok: null },
  tree: { children: [{ children: [] }] },
}

beforeAll(() => buildPeer('rust'))

const startBoth = () => Promise.all([startPeerline(), startPeer('rust')])

describe.each([
  ['/test/cbor/1.0.0', cbor],
  ['/test/json/1.0.0', json],
])('%s', (id, make) => {
  const codec = make({ request: Sample, response: serde.result(Sample, serde.string) })
  const protocol = defineProtocol({ id, codec })

  test.each(['tcp', 'ws'])('Rust reads the sample and sends its own, over %s', async (transport) => {
    const [{ host }, rust] = await startBoth()
    expect(await host.request(rust[transport], protocol, sample)).toEqual({ Ok: sample })
    const offByOne = { ...sample, unsigned: [2n ** 53n + 3n] }
    expect((await host.request(rust[transport], protocol, offByOne)).Err).toContain('unsigned: [9007199254740995]')
  })

  test.each(['tcp', 'ws'])('Rust sends the sample and reads ours, over %s', async (transport) => {
    const [ours, rust] = await startBoth()
    const received = []
    await ours.host.handle(protocol, (request) => {
      received.push(request)
      return { Ok: sample }
    })
    await rust.send('sample', ours[transport], { protocols: [id] })
    expect(received).toEqual([sample])
  })

  test('Peerline writes the very bytes that Rust writes', async () => {
    const [{ host }, rust] = await startBoth()
    const reply = await host.request(rust.tcp, defineProtocol({ id, codec: bytes() }), codec.request.encode(sample))
    expect(Buffer.from(reply).toString('hex')).toBe(Buffer.from(codec.response.encode({ Ok: sample })).toString('hex'))
  })
})

test.each(['data', 'doubles', 'single', 'nothing'])('Rust refuses %s in CBOR without its serde type', async (field) => {
  const [{ host }, rust] = await startBoth()
  const codec = cbor({ request: serde.struct({ ...fields, [field]: serde.any }) })
  const call = host.request(rust.tcp, defineProtocol({ id: '/test/cbor/1.0.0', codec }), sample)
  await expect(call).rejects.toMatchObject({ code: 'no-response' })
})
