import assert from 'node:assert/strict'
import { encodeFields } from '../../../protocols/services/protobuf-fields.ts'
import { checkSynAck } from '../../../protocols/services/swarm/handshake.ts'
import { checkGossip } from '../../../protocols/services/swarm/hive.ts'
import * as messages from '../../../protocols/services/swarm/messages.ts'
import { answerPings } from '../../../protocols/services/swarm/pingpong.ts'
import { serveWithHeaders } from '../../../protocols/services/swarm/streams.ts'
import { serializeUnderlays, signAddress, signedAddressesEqual } from '../../../src/address.ts'
import { mustHold, refusal } from '../engine.ts'
import { MemoryStream } from '../memory-stream.ts'
import { mutateBytes } from '../mutate.ts'
import { peer, secret, withoutShortKeyFlag } from '../samples.ts'

const local = { peerId: `${peer}`, overlay: '', networkId: 1n, find: () => undefined }
const underlays = [`/ip4/127.0.0.1/tcp/1/p2p/${peer}`, `/ip4/127.0.0.1/tcp/1/ws/p2p/${peer}`]
const address = signAddress({ privateKey: secret, networkId: 1, underlays, timestamp: 1_700_000_000 })
const headers = messages.encodeHeaders({ price: Uint8Array.of(0, 255), ['__proto__']: new Uint8Array() })

/** No change to a record may leave it verified. */
function verified(record) {
  assert(signedAddressesEqual(withoutShortKeyFlag(record.address), address), 'an altered record was verified')
  return 'verified'
}

const synAck = {
  name: 'swarm-handshake',
  quickCases: 300,
  reaches: [/verified/, /forged/, /invalid Swarm SynAck/, /invalid Swarm Ack/, /on Swarm network/],
  run(random) {
    const damaged = random.pick(['record', 'ack', 'syn', 'whole'])
    const part = (name, bytes) => (name === damaged ? mutateBytes(random, bytes) : bytes)
    const ack = encodeFields([
      [1, part('record', messages.encodeAddress(address))],
      [2, random.chance(0.95) ? 1n : 10n],
      [3, 1n],
      [99, 'hello'],
    ])
    const syn = messages.encodeSyn(serializeUnderlays(underlays))
    const bytes = part(
      'whole',
      encodeFields([
        [1, part('syn', syn)],
        [2, part('ack', ack)],
      ]),
    )
    return verified(checkSynAck(messages.decodeSynAck(bytes), `${peer}`, local))
  },
}

const hive = {
  name: 'swarm-hive',
  quickCases: 200,
  reaches: [/verified/, /forged/, /invalid Swarm Peers/, /invalid Swarm address record/],
  run(random) {
    const record = messages.encodeAddress(address)
    const bytes = random.chance(0.5)
      ? encodeFields([[1, mutateBytes(random, record)]])
      : mutateBytes(random, encodeFields([[1, record]]))
    return messages.decodePeers(bytes).map((fields) => verified(checkGossip(fields, local)))
  },
}

const small = {
  name: 'swarm-headers-and-pricing',
  quickCases: 500,
  reaches: [/^headers/, /^a threshold/, /invalid Swarm Header /, /over 32 bytes/],
  async run(random) {
    if (random.chance(0.5)) {
      const valid = encodeFields([[1, random.bytes(random.pick([0, 3, 33]))]])
      assert(messages.decodePaymentThreshold(mutateBytes(random, valid)) >= 0n)
      return 'a threshold'
    }
    const read = messages.decodeHeaders(mutateBytes(random, headers))
    await mustHold(() =>
      assert.deepEqual(Object.keys(messages.decodeHeaders(messages.encodeHeaders(read))), Object.keys(read)),
    )
    return 'headers'
  },
}

const stream = {
  name: 'swarm-stream',
  quickCases: 200,
  reaches: [/served/, /stream ended/, /invalid Swarm pingpong/],
  async run(random) {
    const valid = [headers, ...random.some(3, () => messages.encodeText('hello'))]
    const stream = new MemoryStream()
    const outcome = serveWithHeaders(stream, answerPings).then(() => 'served', refusal)
    await stream.feed(
      random,
      mutateBytes(random, Buffer.concat(valid.flatMap((each) => [Buffer.of(each.length), each]))),
    )
    stream.end(random)
    return outcome
  },
}

export default [synAck, hive, small, stream]
