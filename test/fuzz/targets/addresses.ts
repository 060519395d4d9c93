import assert from 'node:assert/strict'
import * as address from '../../../src/address.ts'
import { parseTarget } from '../../../transports/dial/target.ts'
import { toEndpoint } from '../../../transports/sockets/endpoint.ts'
import { hex, VALUES } from '../../support/format-samples.ts'
import { mustHold, refusal } from '../engine.ts'
import { mutateBytes, mutateJson, mutateText, mutateTree } from '../mutate.ts'
import { addresses, peer, readable, secret, withoutShortKeyFlag } from '../samples.ts'

const { parseMultiaddr, formatMultiaddr, serializeUnderlays, deserializeUnderlays, signedAddressFromJson } = address
const parsed = readable(addresses, parseMultiaddr)
const WORDS = [...Object.keys(VALUES), 'unix']
const READERS = Object.entries(address).flatMap(([name, read]) =>
  /^(is[A-Z]|classifyTransport|splitPeerId|toSocketAddress|dialArgs)/.test(name) ? [read] : [],
)

/** An accepted address reads back from its bytes and its text, and upsets nothing that takes an address. */
async function check(accepted) {
  await mustHold(() => {
    assert.equal(hex(parseMultiaddr(accepted.bytes).bytes), hex(accepted.bytes))
    const text = formatMultiaddr(accepted)
    // As in Go, a name may hold any bytes. Those that are not UTF-8 have no text.
    if (!text.includes('\ufffd')) assert.equal(hex(parseMultiaddr(text).bytes), hex(accepted.bytes), text)
  })
  for (const read of [...READERS, String, parseTarget]) {
    try {
      read(accepted)
    } catch (error) {
      refusal(error)
    }
  }
  return `${toEndpoint(accepted)?.layer ?? 'no'} endpoint`
}

const multiaddrText = {
  name: 'multiaddr-text',
  quickCases: 1500,
  reaches: [/raw endpoint/, /wss endpoint/, /bad .ip6 value/, /bad .p2p value/, /needs a value/],
  run: (random) => check(parseMultiaddr(mutateText(random, random.pick(addresses), WORDS))),
}

const multiaddrBytes = {
  name: 'multiaddr-bytes',
  quickCases: 1500,
  reaches: [/raw endpoint/, /wss endpoint/, /bad .p2p value/, /needs \d+ bytes/, /unknown protocol code/],
  run: (random) => check(parseMultiaddr(mutateBytes(random, random.pick(parsed).bytes))),
}

const TYPED = [
  ...['127.0.0.1:4001', '[fe80::1%25eth0]:80', 'wss://example.com/a+b%20c', 'unix:///tmp/a.sock', 'ip4/1.2.3.4:80'],
  ...[`quic://a.example:1/p2p/${peer}`, `/ipv6/[::1]/tcp/1/${peer}`],
]
const typedAddress = {
  name: 'typed-address',
  quickCases: 500,
  reaches: [/raw endpoint/, /wss endpoint/, /Did you mean/, /its scheme/],
  run: (random) => check(address.addressFromText(mutateText(random, random.pick(TYPED)))),
}

const forgeName = {
  name: 'forge-name',
  quickCases: 300,
  reaches: [/IPv4/, /IPv6/, /no forge name/],
  run(random) {
    const valid = `${random.pick(['1-2-3-4', '0--1', '2001-db8--0'])}.${address.forgePeerLabel(`${peer}`)}.forge.test`
    const name = address.parseForgeName(mutateText(random, valid))
    if (!name) return 'invalid-address: no forge name'
    assert.match(address.forgeLabel(name.ip), /^[\da-f-]+$/)
    return `IPv${name.family}`
  },
}

const underlays = {
  name: 'underlays',
  quickCases: 500,
  reaches: [/^1 underlays/, /^3 underlays/, /at entry 2/, /it declares/, /^too-large/],
  async run(random) {
    const valid = serializeUnderlays(random.some(random.pick([4, 4, 4, 25]), () => random.pick(parsed)))
    const list = deserializeUnderlays(mutateBytes(random, valid), { format: random.pick(['2.7', '2.8']) })
    await mustHold(() => {
      assert(address.underlaysEqual(deserializeUnderlays(serializeUnderlays(list)), list))
      assert(address.underlaysEqual(address.sortUnderlays(list), list))
    })
    return `${list.length} underlays`
  },
}

const signed = [{ format: '2.7' }, { timestamp: 1_800_000_000, chequebook: secret.subarray(0, 20) }].map((options) => {
  const underlays = [`/ip4/127.0.0.1/tcp/1/p2p/${peer}`, `/dns4/a.example/tcp/443/tls/ws/p2p/${peer}`]
  return address.signAddress({ privateKey: secret, networkId: 1, underlays, ...options })
})

/** No change to a record may leave it verified. */
function verified(record, original) {
  assert(address.signedAddressesEqual(withoutShortKeyFlag(record), original), 'an altered record was verified')
  return 'verified'
}

const signedJson = {
  name: 'signed-address-json',
  quickCases: 300,
  reaches: [/verified/, /forged/, /is missing/, /its timestamp/, /invalid multiaddr/],
  run(random) {
    const original = random.pick(signed)
    const text = mutateJson(random, address.signedAddressToJson(original)).toString()
    return verified(signedAddressFromJson(text, { networkId: 1 }), original)
  },
}

const signedFields = {
  name: 'signed-address-fields',
  quickCases: 200,
  reaches: [/verified/, /forged/, /its signature/, /underlay list/],
  run(random) {
    const original = random.pick(signed)
    const field = random.pick(['serializedUnderlays', 'overlay', 'signature', 'nonce', 'chequebook', 'timestamp'])
    const old = original[field]
    const value = old instanceof Uint8Array && random.chance(0.8) ? mutateBytes(random, old) : mutateTree(random, 1)
    return verified(address.parseSignedAddress({ ...original, [field]: value }, { networkId: 1 }), original)
  },
}

export default [multiaddrText, multiaddrBytes, typedAddress, forgeName, underlays, signedJson, signedFields]
