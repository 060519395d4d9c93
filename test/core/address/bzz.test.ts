import { secp256k1 } from '@noble/curves/secp256k1.js'
import { keccak_256 } from '@noble/hashes/sha3.js'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import * as bzz from '../../../src/address.ts'
import { hex, holds, hostAddress, mutatedBytes, unhex } from '../../support/format-samples.ts'
import { failsWith } from '../../support/refusals.ts'

const TCP = '/ip4/127.0.0.1/tcp/1634'
const WS = '/ip4/127.0.0.1/tcp/1635/ws'
const texts = (addresses) => addresses.map(String)

describe('underlays', () => {
  test.each([
    [[], '99'],
    [[TCP], '047f000001060662'],
    [[TCP, WS], '9908047f0000010606620a047f000001060663dd03'],
  ])('%j is %s', (list, bytes) => {
    expect(hex(bzz.serializeUnderlays(list))).toBe(bytes)
    expect(texts(bzz.deserializeUnderlays(unhex(bytes)))).toEqual(list)
  })

  test('any list is read back in its order', () => {
    const readBack = (list) => bzz.deserializeUnderlays(bzz.serializeUnderlays(list))
    holds(
      fc.property(
        fc.array(hostAddress),
        (list) => texts(readBack(list)).join() === texts(list.map(bzz.parseMultiaddr)).join(),
      ),
      50,
    )
  })

  test.each(['', '9900', '9980', '998200dd03', '9903dd03', '9902dd0301ff'])('refuses %j', (bytes) =>
    failsWith(() => bzz.deserializeUnderlays(unhex(bytes)), 'invalid-address'),
  )

  test('only 2.8 has limits', () => {
    const list = Array(21).fill(TCP)
    const bytes = bzz.serializeUnderlays(list)
    expect(bzz.deserializeUnderlays(bytes)).toHaveLength(21)
    failsWith(() => bzz.serializeUnderlays(list, { format: '2.8' }), 'too-large', /21.*20/)
    failsWith(() => bzz.deserializeUnderlays(bytes, { format: '2.8' }), 'too-large')
    expect(bzz.truncateUnderlays(list)).toMatchObject({ underlays: { length: 20 }, truncated: true })
  })

  test('equality ignores order and counts duplicates', () => {
    expect(bzz.underlaysEqual([TCP, TCP, WS], [TCP, WS, TCP])).toBe(true)
    expect(bzz.underlaysEqual([TCP, TCP, WS], [TCP, WS, WS])).toBe(false)
  })

  test('/wss counts as TCP, as in Bee', () => {
    const types = ['/tcp/1/wss', '/tcp/1/ws', '/tcp/1/tls/sni/a/ws', '/udp/1/quic-v1', undefined].map(
      bzz.classifyTransport,
    )
    expect(types).toEqual(['tcp', 'ws', 'wss', 'unknown', 'unknown'])
  })

  test('the two releases rank differently', () => {
    const list = [WS, TCP, '/ip4/192.168.0.1/tcp/1', '/ip6/2001:db8::1/tcp/1', '/dns/example.com/udp/1/quic-v1']
    const order = (format) => texts(bzz.sortUnderlays(list, { format })).map((text) => list.indexOf(text))
    expect([order('2.7'), order('2.8')]).toEqual([
      [4, 3, 1, 2, 0],
      [2, 1, 0, 3, 4],
    ])
    expect(`${bzz.selectBestAdvertisedAddress([], { fallback: WS })}`).toBe(WS)
  })
})

describe('signed addresses', () => {
  // The key and its Ethereum address are from Bee's tests.
  const privateKey = unhex('634fb5a872396d9693e5c9f9d7233cfa93f395c093371017ff44aa9ae6564cdd')
  const SIGNER = '8d3766440f0d7b949a5e32995d09619a7f86e632'
  const OVERLAY = 'fca9c64079eb57fe09de9e98149b6df4d9032e0373acaf006e7cf6e29351375f'
  const nonce = new Uint8Array(32).with(31, 2)
  const networkId = 1
  const sign = (options) => bzz.signAddress({ privateKey, underlays: [TCP, WS], networkId, nonce, ...options })

  test.each([
    [
      { format: '2.7' },
      '0e3f64b78b558b078cef87ff76229b0c21fcd9ce1dcca45a1e2fc24386accadc7d5baf274a291b9dc7ec9f1c03f09158a2f1462abc4cb96c1acd20a0302013761c',
    ],
    [
      { timestamp: 1700000000 },
      'ad18107b9b163d4e7e21cdef642ed82925358283f5b24fc74eee938b2e56757c7f9d2ba9b1ffe459b2b838c370ee8f9b6f8cd91e624b2b68e9ac7052ec10979b1b',
    ],
  ])('%j has its known signature', (options, signature) => {
    const address = sign(options)
    expect([address.signature, address.overlay, address.ethereumAddress].map(hex)).toEqual([signature, OVERLAY, SIGNER])
  })

  describe.each(['2.7', '2.8'])('in the %s format', (format) => {
    const address = sign({ format, underlays: [WS, TCP] })

    test('a record verifies after a trip through JSON, whatever the order of its underlays', () => {
      const read = bzz.signedAddressFromJson(JSON.stringify(bzz.signedAddressToJson(address)), { networkId })
      expect([read.format, hex(read.ethereumAddress), bzz.containsSignedAddress([sign(), read], address)]).toEqual([
        format,
        SIGNER,
        true,
      ])
    })

    test('any change to a record fails its verification', () => {
      const field = fc.constantFrom('serializedUnderlays', 'overlay', 'signature', 'nonce')
      const change = field.chain((name) => fc.tuple(fc.constant(name), mutatedBytes(fc.constant(address[name]))))
      const verifies = (changes) => bzz.verifySignedAddress({ ...address, ...changes }, { networkId })
      holds(
        fc.property(change, ([name, bytes]) => verifies({ [name]: bytes }) === (hex(bytes) === hex(address[name]))),
        60,
      )
      expect([{}, { underlays: [TCP] }, { timestamp: 5 }].map(verifies)).toEqual([true, false, false])
      expect([undefined, new Uint8Array(20)].map((ethereumAddress) => verifies({ ethereumAddress }))).toEqual([
        true,
        false,
      ])
      failsWith(() => bzz.parseSignedAddress(address, { networkId: 2 }), 'invalid-record', /another network than 2/)
    })

    test('verification is skipped only when asked', () => {
      failsWith(() => bzz.parseSignedAddress(address), 'invalid-argument', /networkId/)
      const forged = { ...address, overlay: new Uint8Array(32) }
      expect(bzz.parseSignedAddress(forged, { verify: false })).not.toHaveProperty('ethereumAddress')
    })
  })

  test("2.7's JSON and strings", () => {
    const address = sign({ format: '2.7', underlays: [WS, TCP] })
    const signature = Buffer.from(address.signature).toString('base64')
    expect(JSON.stringify(bzz.signedAddressToJson(address))).toBe(
      `{"overlay":"${OVERLAY}","underlay":"${TCP}","underlays":["${WS}","${TCP}"],"signature":"${signature}","transaction":"${hex(nonce)}"}`,
    )
    expect(bzz.formatSignedAddress(address)).toBe(
      `[Underlay: [${WS} ${TCP}], Overlay ${OVERLAY}, Signature ${hex(address.signature)}, Transaction ${hex(nonce)}]`,
    )
    const legacy = { ...bzz.signedAddressToJson(sign({ format: '2.7', underlays: [TCP] })), underlays: undefined }
    expect(texts(bzz.signedAddressFromJson(legacy, { networkId }).underlays)).toEqual([TCP])
  })

  test.each([
    '{',
    'null',
    '[]',
    { underlays: 'a' },
    { underlays: [] },
    { underlays: [7] },
    { nonce: '0x00' },
    { timestamp: '1' },
    { signature: undefined },
  ])('JSON with %j is refused', (change) => {
    const json = typeof change === 'string' ? change : { ...bzz.signedAddressToJson(sign()), ...change }
    failsWith(() => bzz.signedAddressFromJson(json, { verify: false }), 'invalid-record')
  })

  test.each([
    [{ privateKey: new Uint8Array(32) }, 'invalid-argument'],
    [{ networkId: 2n ** 64n }, 'invalid-argument'],
    [{ nonce: new Uint8Array(31) }, 'invalid-argument'],
    [{ format: '2.9' }, 'invalid-argument'],
    [{ underlays: [] }, 'invalid-record'],
    [{ timestamp: 0 }, 'invalid-record'],
    [{ format: '2.7', timestamp: 1 }, 'invalid-record'],
  ])('nothing is signed with %o', (options, code) => failsWith(() => sign(options), code))
})

describe('an outside signer', () => {
  const privateKey = unhex('11'.repeat(32))
  const options = { underlays: [TCP], networkId: 1, timestamp: 1_700_000_000 }
  const address = bzz.ethereumAddress(privateKey)
  const walletOf = (key, firstV) => ({
    address: `0x${hex(address)}`,
    async signMessage(message) {
      const digest = keccak_256(
        Buffer.concat([Buffer.from(`\x19Ethereum Signed Message:\n${message.length}`), message]),
      )
      const [recovery, ...rest] = secp256k1.sign(digest, key, { prehash: false, format: 'recovered' })
      return `0x${hex(Uint8Array.of(...rest, firstV + recovery))}`
    },
  })

  test.each([27, 0])('gives the record that the raw key gives, with v from %i', async (firstV) => {
    const signed = await bzz.signAddress({ ...options, signer: walletOf(privateKey, firstV) })
    expect(bzz.signedAddressToJson(signed)).toEqual(
      bzz.signedAddressToJson(bzz.signAddress({ ...options, privateKey })),
    )
  })

  test.each([
    [walletOf(unhex('22'.repeat(32)), 27), /not an EIP-191 signature by its address/],
    [{ address, signMessage: () => 'no' }, /must have 65 bytes/],
    [{ address, signMessage: () => Promise.reject(new Error('locked')) }, /did not sign: locked/],
    [{ address }, /needs an address and a signMessage/],
  ])('is checked (%#)', (signer, message) => expect(bzz.signAddress({ ...options, signer })).rejects.toThrow(message))

  test('is found from a record that was not verified', () => {
    // The 2.7 format does not sign the nonce, so this record has a true signature and a wrong overlay.
    const signed = bzz.signAddress({ underlays: [TCP], networkId: 1, format: '2.7', privateKey })
    const read = bzz.parseSignedAddress({ ...signed, nonce: unhex('01'.repeat(32)) }, { verify: false })
    expect([read.ethereumAddress, bzz.verifySignedAddress(read, { networkId: 1 })]).toEqual([undefined, false])
    expect(bzz.signerOf(read, { networkId: 1 })).toEqual(address)
    expect(bzz.signerOf(read, { networkId: 2 })).not.toEqual(address)
  })
})
