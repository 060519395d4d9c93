import fc from 'fast-check'
import { expect, test } from 'vitest'
import * as bzz from '../../../src/address.ts'
import { bytesOf, hostAddress, mutatedBytes, sample } from '../../support/format-samples.ts'
import { askGo, compareMutations, compareWithGo } from './oracle.ts'

const format = '2.8'
const bytesOfAll = (addresses) => addresses.map(({ bytes }) => bytes)
const longAddress = fc.integer({ min: 200, max: 900 }).map((length) => `/dns/${'a'.repeat(length)}/tcp/1`)
const underlays = fc.oneof(
  fc.array(hostAddress, { maxLength: 3 }),
  fc.array(hostAddress, { minLength: 18, maxLength: 23 }),
  fc.array(fc.oneof(hostAddress, longAddress), { minLength: 4, maxLength: 9 }),
)
/** Lists of 2047, 2048 and 2049 bytes. */
const atTheLimit = [2038, 2039, 2040].map((length) => ['/ws', `/dns/${'a'.repeat(length)}`])
const lists = (count) => [...sample(underlays, count), ...atTheLimit].map((list) => ({ list }))

test('underlays serialize alike, limits included', () => {
  expect(atTheLimit.map((list) => bzz.serializeUnderlays(list).length)).toEqual([2047, 2048, 2049])
  compareMutations('underlays-write', lists(1000), ({ list }) => ({ bytes: bzz.serializeUnderlays(list, { format }) }))
})

test('valid and mutated underlays are read alike', () => {
  const valid = fc.constantFrom(...lists(300).map(({ list }) => bzz.serializeUnderlays(list)))
  const questions = sample(fc.oneof(valid, mutatedBytes(valid), mutatedBytes(valid)), 5000).map((bytes) => ({ bytes }))
  compareMutations('underlays-read', questions, ({ bytes }) => ({
    addresses: bytesOfAll(bzz.deserializeUnderlays(bytes, { format })),
  }))
})

test('classification, priority, best address and truncation', () => {
  compareWithGo('underlays-rank', lists(500), ({ list }) => {
    const { underlays: kept, truncated } = bzz.truncateUnderlays(list)
    return {
      types: list.map(bzz.classifyTransport).map((type) => [type, bzz.transportPriority(type)]),
      sorted: bytesOfAll(bzz.sortUnderlays(list)),
      best: bzz.selectBestAdvertisedAddress(list)?.bytes ?? '',
      kept: bytesOfAll(kept),
      truncated,
    }
  })
})

test('equality of underlays', () => {
  const few = fc.array(fc.constantFrom('/tcp/1/wss', '/tcp/1/tls/ws', '/tcp/01/wss'), { maxLength: 3 })
  const questions = sample(fc.record({ list: few, others: few }), 1000)
  compareWithGo('underlays-equal', questions, ({ list, others }) => ({ equal: bzz.underlaysEqual(list, others) }))
})

const signing = fc.record({
  key: bytesOf(31).map((bytes) => Uint8Array.of(1, ...bytes)),
  list: fc.array(hostAddress, { minLength: 1, maxLength: 4 }),
  network: fc.oneof(fc.constantFrom(1n, 10n), fc.bigInt(0n, 2n ** 64n - 1n)),
  nonce: bytesOf(32),
  timestamp: fc.integer({ min: 1 }),
  chequebook: fc.oneof(bytesOf(0), bytesOf(20), fc.constant(new Uint8Array(20))),
})
const sign = ({ key, list, network, ...rest }) =>
  bzz.signAddress({ privateKey: key, underlays: list, networkId: network, ...rest })
const jsonOf = (address) => JSON.stringify(bzz.signedAddressToJson(address))

test('signing gives the same signature, JSON and strings', () => {
  compareWithGo('sign', sample(signing, 200), (question) => {
    const address = sign(question)
    return {
      json: jsonOf(address),
      long: bzz.formatSignedAddress(address),
      short: bzz.formatSignedAddress(address, { short: true }),
    }
  })
})

test("Bee's JSON verifies here, and only for its network", () => {
  const questions = sample(signing, 50)
  for (const [index, { json }] of askGo('sign', questions).entries()) {
    const { network, key } = questions[index]
    expect(bzz.signedAddressFromJson(json, { networkId: network }).ethereumAddress).toEqual(bzz.ethereumAddress(key))
    expect(() => bzz.signedAddressFromJson(json, { networkId: network ^ 1n })).toThrow(/another network/)
  }
})

const CURVE_ORDER = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n

/** The other signature that recovers the same key. */
function withHighS(signature) {
  const s = CURVE_ORDER - BigInt(`0x${Buffer.from(signature.subarray(32, 64)).toString('hex')}`)
  return Uint8Array.of(...signature.subarray(0, 32), ...Buffer.from(s.toString(16), 'hex'), 55 - signature[64])
}

test('valid, malleated and tampered records are accepted and refused alike', () => {
  const records = sample(signing, 40).map((options) => {
    const { serializedUnderlays: bytes, overlay, signature } = sign(options)
    const { network, nonce, timestamp, chequebook } = options
    return { bytes, overlay, signature, network, nonce, timestamp, chequebook }
  })
  const changes = (record) =>
    fc.oneof(
      ...['bytes', 'overlay', 'signature', 'nonce', 'chequebook'].map((field) =>
        fc.record({ [field]: mutatedBytes(fc.constant(record[field])) }),
      ),
      fc.constantFrom({}, { signature: withHighS(record.signature) }),
      fc.constantFrom(
        { timestamp: 0 },
        { timestamp: -1 },
        { timestamp: record.timestamp + 1 },
        { network: record.network ^ 1n },
      ),
      fc
        .constantFrom(0, 1, 26, 27, 28, 29, 30, 31, 32, 33, 34, 35, 36)
        .map((v) => ({ signature: record.signature.with(64, v) })),
    )
  const questions = sample(
    fc.constantFrom(...records).chain((record) => changes(record).map((change) => ({ ...record, ...change }))),
    1500,
  )
  compareMutations('parse', questions, ({ bytes, network, ...fields }) => {
    const address = bzz.parseSignedAddress({ ...fields, serializedUnderlays: bytes }, { networkId: network })
    return { ethereum: address.ethereumAddress, json: jsonOf(address) }
  })
})

test('equality and containment of signed addresses', () => {
  const base = bzz.signedAddressToJson(sign({ ...sample(signing, 1)[0], list: ['/tcp/1', '/tcp/2'] }))
  const changes = [
    {},
    { underlays: ['/tcp/2', '/tcp/1'] },
    { underlays: ['/tcp/1'] },
    { timestamp: 7 },
    { nonce: '07'.repeat(32) },
  ]
  changes.push(
    { overlay: '07'.repeat(32) },
    { chequebook: '07'.repeat(20) },
    { signature: Buffer.alloc(65).toString('base64') },
  )
  const variant = fc.constantFrom(...changes.map((change) => JSON.stringify({ ...base, ...change })))
  const read = (json) => bzz.signedAddressFromJson(json, { verify: false })
  const questions = sample(fc.record({ text: variant, list: fc.array(variant, { minLength: 1, maxLength: 3 }) }), 500)
  compareWithGo('signed-equal', questions, ({ text, list }) => ({
    equal: bzz.signedAddressesEqual(read(list[0]), read(text)),
    contains: bzz.containsSignedAddress(list.map(read), read(text)),
  }))
})

test('the rule for timestamps', () => {
  const times = [-1, 0, 1, 699, 700, 701, 999, 1000, 1001, 1060, 1061]
  const questions = times.flatMap((timestamp) =>
    [0, 700, 1000].flatMap((existing) =>
      ['handshake', 'gossip'].map((name) => ({ timestamp, existing, name, now: 1000 })),
    ),
  )
  compareWithGo('timestamp', questions, ({ timestamp, name, ...rest }) => ({
    verdict: bzz.checkTimestamp(timestamp, { source: name, ...rest }),
  }))
})

test("the 2.7 layout, signed by Bee 2.8's signer, gives the same signature", () => {
  compareWithGo('sign-2.7-layout', sample(signing, 100), ({ key, list, network, nonce }) => {
    const { overlay, signature } = sign({ key, list, network, nonce, format: '2.7' })
    return { overlay, signature }
  })
})
