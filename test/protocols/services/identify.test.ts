import { generateKeyPair, publicKeyToProtobuf } from '@libp2p/crypto/keys'
import { identify, identifyPush } from '@libp2p/identify'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { PeerRecord, RecordEnvelope } from '@libp2p/peer-record'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, onTestFinished, test, vi } from 'vitest'
import { encodeVarint } from '../../../core/encoding/varint.ts'
import { DeferredRequests } from '../../../protocols/services/identify/deferred-requests.ts'
import { encodeField, FIELD, IDENTIFY_ID } from '../../../protocols/services/identify/message.ts'
import { storeDescription } from '../../../protocols/services/identify/peer-description.ts'
import { bytes, defineProtocol } from '../../../src/index.ts'
import { echo, eventually, failureOf, startHost, startServer, startStock } from '../../support/hosts.ts'

const numbered = (count, prefix = '/p') =>
  Array.from({ length: count }, (_, index) => defineProtocol({ id: `${prefix}/${index}/1.0.0`, codec: bytes() }))

async function startBusyServer(protocols) {
  const server = await startServer()
  for (const protocol of protocols) await server.handle(protocol, (request) => request)
  return server
}

const nextIdentify = (libp2p) =>
  new Promise((resolve) => libp2p.addEventListener('peer:identify', ({ detail }) => resolve(detail), { once: true }))

test('two hosts with 4,000 protocols each, and a stock node, learn them all', async () => {
  const protocols = numbered(4000)
  const [one, other, stock] = [await startBusyServer(protocols), await startBusyServer(protocols), await startStock()]
  const results = [one.libp2p, other.libp2p, stock].map(nextIdentify)
  await other.connect(one.addresses)
  await stock.dial(one.addresses)
  for (const result of await Promise.all(results))
    expect(result.protocols.toSorted()).toEqual(one.libp2p.getProtocols())
  expect(await other.request(one.id, protocols[3999], Uint8Array.of(7))).toEqual(Uint8Array.of(7))
})

test("protocols that find no room in identify still work, and libp2p's own are listed", async () => {
  const protocols = numbered(4000, `/a${'-long-name'.repeat(8)}`)
  const [server, client] = [await startBusyServer(protocols), await startHost({ pipeline: false })]
  const result = nextIdentify(client.libp2p)
  await client.connect(server.addresses)
  const listed = (await result).protocols
  expect(listed).toEqual(expect.arrayContaining(['/ipfs/ping/1.0.0', '/ipfs/id/push/1.0.0']))
  const unlisted = protocols.findLast(({ id }) => !listed.includes(id))
  expect(await client.request(server.id, unlisted, Uint8Array.of(7))).toEqual(Uint8Array.of(7))
})

test("adding or removing 4,000 protocols lists them once, and updates the host's record once", async () => {
  const { libp2p } = await startServer()
  const ids = numbered(4000).map(({ id }) => id)
  const before = (await libp2p.peerStore.get(libp2p.peerId)).protocols
  const [updates, listings] = [vi.fn(), vi.spyOn(libp2p.components.registrar, 'getProtocols')]
  libp2p.addEventListener('self:peer:update', updates)
  for (const id of ids) await libp2p.handle(id, () => {})
  expect((await libp2p.peerStore.get(libp2p.peerId)).protocols.length).toBe(before.length + 4000)
  for (const id of ids) await libp2p.unhandle(id)
  expect((await libp2p.peerStore.get(libp2p.peerId)).protocols).toEqual(before)
  expect([updates.mock.calls.length, listings.mock.calls.length]).toEqual([2, 2])
})

test('pushes go both ways with a stock node, and a topology hears of a dropped protocol', async () => {
  const [host, stock] = [await startServer(), await startStock({ services: { push: identifyPush({ debounce: 1 }) } })]
  const topology = { onConnect: vi.fn(), onDisconnect: vi.fn() }
  await host.libp2p.register('/theirs/1', topology)
  await stock.handle('/theirs/1', () => {})
  await host.connect(stock.getMultiaddrs())
  await eventually(() => expect(topology.onConnect).toHaveBeenCalled())
  await stock.unhandle('/theirs/1')
  await host.libp2p.handle('/ours/1', () => {})
  await eventually(async () => {
    expect(topology.onDisconnect).toHaveBeenCalledOnce()
    const { protocols, addresses } = await stock.peerStore.get(host.id)
    expect(protocols).toContain('/ours/1')
    expect(addresses.map(({ isCertified }) => isCertified)).toEqual([true])
  })
})

test('a host signs its record once, however many peers ask', async () => {
  const privateKey = await generateKeyPair('Ed25519')
  const sign = vi.spyOn(privateKey, 'sign')
  const server = await startServer({ privateKey })
  for (let count = 0; count < 3; count++) {
    const client = await startHost()
    await Promise.all([nextIdentify(client.libp2p), client.connect(server.addresses)])
  }
  // One signature is for the record, and one for the Noise key.
  expect(sign).toHaveBeenCalledTimes(2)
})

/** Gives what the host makes of a peer that answers identify with the fields that `describe` gives. */
async function identifyAgainst(describe) {
  const privateKey = await generateKeyPair('Ed25519')
  const [host, peer] = [await startHost(), await startStock({ privateKey, services: { identify: () => ({}) } })]
  const message = Buffer.concat(await describe(privateKey))
  await peer.handle(IDENTIFY_ID, async (stream) => {
    stream.send(Buffer.concat([encodeVarint(message.length), message]))
    await stream.close()
  })
  await host.connect(peer.getMultiaddrs())
  return host.libp2p.services.identify.identify(host.libp2p.getConnections()[0])
}

test('a record is believed only if the peer has signed it for itself', async () => {
  const [stranger, multiaddrs] = [await generateKeyPair('Ed25519'), [multiaddr('/ip4/127.0.0.1/tcp/1')]]
  const recordOf = async (owner, signer) => {
    const envelope = await RecordEnvelope.seal(
      new PeerRecord({ peerId: peerIdFromPrivateKey(owner), multiaddrs }),
      signer,
    )
    return [encodeField(FIELD.signedRecord, envelope.marshal())]
  }
  expect((await identifyAgainst((key) => recordOf(key, key))).signedPeerRecord.addresses).toEqual(multiaddrs)
  expect((await identifyAgainst((key) => recordOf(key, stranger))).signedPeerRecord).toBeUndefined()
  expect((await identifyAgainst((key) => recordOf(stranger, key))).signedPeerRecord).toBeUndefined()
})

/** The fields of a sound envelope, by name. */
async function envelopeFields(key, port = 1, seqNumber = 1n) {
  const multiaddrs = [multiaddr(`/ip4/127.0.0.1/tcp/${port}`)]
  const record = new PeerRecord({ peerId: peerIdFromPrivateKey(key), multiaddrs, seqNumber })
  const { payloadType, payload, signature } = await RecordEnvelope.seal(record, key)
  return {
    key: encodeField(1, publicKeyToProtobuf(key.publicKey)),
    type: encodeField(2, payloadType),
    payload: encodeField(3, payload),
    signature: encodeField(5, signature),
  }
}
const joined = (fields) => Buffer.concat(Object.values(fields))

test.each([
  ["names another key than its signer's", (stranger) => ({ key: stranger.key })],
  ['names another type of payload', () => ({ type: encodeField(2, 'other') })],
])('an envelope that %s is not believed', async (_name, change) => {
  const stranger = await envelopeFields(await generateKeyPair('Ed25519'))
  const describe = async (key) => [
    encodeField(FIELD.signedRecord, joined({ ...(await envelopeFields(key)), ...change(stranger) })),
  ]
  expect((await identifyAgainst(describe)).signedPeerRecord).toBeUndefined()
})

test.each([
  // The library goes by a field's number alone, and so would take this one for the payload.
  ['a second payload for other parsers', () => ({ extra: Buffer.from('1d03616263', 'hex') })],
  ['no type for its key, as from py-libp2p', ({ raw }) => ({ key: encodeField(1, encodeField(2, raw)) })],
])('an envelope with %s is stored in its plain encoding', async (_name, change) => {
  const [{ libp2p }, key] = [await startHost(), await generateKeyPair('Ed25519')]
  const [remotePeer, fields] = [peerIdFromPrivateKey(key), await envelopeFields(key)]
  const signedRecord = joined({ ...fields, ...change(key.publicKey) })
  await storeDescription(libp2p.peerStore, { remotePeer }, { listenAddresses: [], protocols: [], signedRecord })
  expect(Buffer.from((await libp2p.peerStore.get(remotePeer)).peerRecordEnvelope)).toEqual(joined(fields))
})

test('an envelope that another service stored lends no trust to a second reading of it', async () => {
  const [{ libp2p }, key] = [await startHost(), await generateKeyPair('Ed25519')]
  const connection = { remotePeer: peerIdFromPrivateKey(key) }
  const identifyWith = async (signedRecord) =>
    storeDescription(libp2p.peerStore, connection, { listenAddresses: [], protocols: [], signedRecord })
  const first = joined(await envelopeFields(key))
  await identifyWith(first)
  // The library reads a known field as bytes whatever its wire type, and so finds the signed payload last. A parser
  // that heeds the type sees four fixed bytes and then a field that hides the signed payload, and keeps the forged one.
  const [signed, forged] = [await envelopeFields(key, 2, 2n), await envelopeFields(key, 666, 9n)]
  const hiding = Buffer.of(0x1d, 5, 0, 0, 0, 0x32, signed.payload.length)
  const twoFaced = joined({ ...signed, payload: forged.payload, hiding, hidden: signed.payload })
  expect(await libp2p.peerStore.consumePeerRecord(twoFaced)).toBe(true)
  const { signedPeerRecord } = await identifyWith(first)
  expect(signedPeerRecord.addresses.map(String)).toEqual(['/ip4/127.0.0.1/tcp/1'])
})

test.each([
  [
    "another peer's key",
    async () => [encodeField(FIELD.publicKey, publicKeyToProtobuf((await generateKeyPair('Ed25519')).publicKey))],
  ],
  ['its limit is 8192', () => [encodeField(FIELD.agentVersion, 'x'.repeat(8192))]],
  ['malformed', () => [Uint8Array.of(0x1a, 9)]],
])('identify fails with "%s"', async (reason, describe) => {
  expect((await failureOf(identifyAgainst(describe))).message).toContain(reason)
})

test('a peer without identify is called all the same', async () => {
  const [host, peer] = [await startHost(), await startStock({ services: { identify: () => ({}) } })]
  await peer.handle(echo.id, async (stream) => {
    for await (const chunk of stream) stream.send(chunk)
    await stream.close()
  })
  expect(await host.request(peer.getMultiaddrs(), echo, Uint8Array.of(7))).toEqual(Uint8Array.of(7))
  const error = await failureOf(host.libp2p.services.identify.identify(host.libp2p.getConnections()[0]))
  expect(error.code).toBe('unsupported-protocol')
})

test("a user's own identify services take the place of ours", async () => {
  const server = await startServer({ services: { identify: identify(), identifyPush: identifyPush() } })
  const client = await startHost()
  const [result] = await Promise.all([nextIdentify(client.libp2p), client.connect(server.addresses)])
  expect(result.protocols).toContain(echo.id)
})

test('peers that dial in during a burst are identified when it ends, or after five seconds', () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'performance'] })
  onTestFinished(() => vi.useRealTimers())
  const asked = []
  const deferred = new DeferredRequests((connection) => asked.push(connection))
  for (let index = 0; index < 510; index++) {
    deferred.add(index)
    vi.advanceTimersByTime(10)
    if (index === 400) expect(asked).toEqual([0])
  }
  expect(asked).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8])
  deferred.delete(509)
  vi.advanceTimersByTime(1000)
  expect(asked).toEqual(Array.from({ length: 509 }, (_, index) => index))
  expect(vi.getTimerCount()).toBe(0)
})

test('every one of 40 peers that dial in at once is identified', async () => {
  const [server, identified] = [await startServer(), new Set()]
  server.libp2p.addEventListener('peer:identify', ({ detail }) => identified.add(`${detail.peerId}`))
  const clients = await Promise.all(Array.from({ length: 40 }, () => startHost()))
  await Promise.all(clients.map((client) => client.connect(server.addresses)))
  await eventually(() => expect(identified).toEqual(new Set(clients.map(({ id }) => `${id}`))))
})
