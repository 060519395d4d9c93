import { isDeepStrictEqual } from 'node:util'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { PeerRecord, RecordEnvelope } from '@libp2p/peer-record'
import { multiaddr } from '@multiformats/multiaddr'
import fc from 'fast-check'
import { afterEach, expect, test, vi } from 'vitest'
import { startHost, startServer, startStock } from '../../support/hosts.ts'

const HOUR_MS = 3600 * 1000
const newPeer = async () => peerIdFromPrivateKey(await generateKeyPair('Ed25519'))
const address = (port) => multiaddr(`/ip4/127.0.0.1/tcp/${port}`)

const plain = ({ id, addresses, protocols, metadata, tags }) => ({
  id: String(id),
  addresses: addresses.map(({ multiaddr }) => String(multiaddr)),
  protocols,
  metadata: [...metadata].map(([key, value]) => [key, [...value]]),
  tags: [...tags].map(([key, { value }]) => [key, value]),
})

afterEach(() => vi.restoreAllMocks())

test('any run of updates gives the records and errors of the stock store, and an event for each change', async () => {
  const peers = [await newPeer(), await newPeer()]
  const connectionGater = { filterMultiaddrForPeer: (_peer, each) => !each.equals(address(4)) }
  const nodes = [(await startHost({ connectionGater })).libp2p, await startStock({ connectionGater })]
  const announced = []
  nodes[0].addEventListener('peer:update', ({ detail }) => announced.push(plain(detail.peer)))
  const stockRecord = (peer) => nodes[1].peerStore.get(peer).then(plain, () => undefined)
  const name = fc.constantFrom('a', 'b', 'c')
  const orRemoved = (value) => fc.dictionary(name, fc.option(value, { nil: undefined }))
  const data = fc.record(
    {
      multiaddrs: fc.array(fc.integer({ min: 1, max: 4 }).map(address), { maxLength: 3 }),
      protocols: fc.array(name, { maxLength: 3 }),
      metadata: orRemoved(fc.uint8Array({ minLength: 1, maxLength: 1, max: 2 })),
      tags: orRemoved(fc.record({ value: fc.constantFrom(0, 1, 50, 100, 101, 0.5) }, { requiredKeys: [] })),
    },
    { requiredKeys: [] },
  )
  const step = fc.tuple(
    fc.constantFrom('save', 'patch', 'merge', 'merge', 'delete', 'get', 'has'),
    fc.constantFrom(...peers),
    data,
  )
  for (const [method, peer, change] of fc.sample(step, { seed: 1, numRuns: 200 })) {
    const before = await stockRecord(peer)
    const [ours, stock] = await Promise.all(
      nodes.map(async ({ peerStore }) => [
        await peerStore[method](peer, change).then(
          (result) => (result?.id ? plain(result) : result),
          ({ name }) => name,
        ),
        (await peerStore.all({ orders: [(a, b) => String(a.id).localeCompare(String(b.id))] })).map(plain),
      ]),
    )
    expect(ours).toEqual(stock)
    const after = await stockRecord(peer)
    expect(announced.splice(0)).toEqual(after && !isDeepStrictEqual(before, after) ? [after] : [])
  }
})

test('tags, addresses and records expire, except the addresses of a connected peer', async () => {
  const [host, server, peer] = [await startHost(), await startServer(), await newPeer()]
  const { peerStore } = host.libp2p
  await host.connect(server.addresses)
  await host.libp2p.services.identify.identify(host.libp2p.getConnections()[0])
  await peerStore.merge(peer, { multiaddrs: [address(1)], tags: { brief: { ttl: 1000 }, lasting: {} } })
  const startMs = Date.now()
  const after = (laterMs, id) => {
    vi.spyOn(Date, 'now').mockReturnValue(startMs + laterMs)
    return peerStore.get(id).then(
      ({ addresses, tags }) => [addresses.length, ...tags.keys()],
      ({ name }) => name,
    )
  }
  expect(await after(2000, peer)).toEqual([1, 'lasting'])
  expect(await after(2 * HOUR_MS, peer)).toEqual([0, 'lasting'])
  expect(await after(7 * HOUR_MS, peer)).toBe('NotFoundError')
  expect(await after(7 * HOUR_MS, server.id)).toEqual([1])
})

test('a peer keeps 100 addresses, the certified ones first', async () => {
  const [{ libp2p }, peer] = [await startHost(), await newPeer()]
  await libp2p.peerStore.merge(peer, { multiaddrs: Array.from({ length: 150 }, (_, index) => address(index + 1)) })
  const certified = { multiaddr: address(999), isCertified: true }
  const { addresses } = await libp2p.peerStore.merge(peer, { addresses: [certified] })
  expect([addresses.length, addresses.filter(({ isCertified }) => isCertified)]).toEqual([100, [certified]])
})

test('signed records are taken and refused as by the stock store', async () => {
  const [key, otherKey] = [await generateKeyPair('Ed25519'), await generateKeyPair('Ed25519')]
  const [peerId, other] = [peerIdFromPrivateKey(key), peerIdFromPrivateKey(otherKey)]
  async function record(port, signer = key) {
    const unsigned = new PeerRecord({ peerId, multiaddrs: [address(port)], seqNumber: BigInt(port) })
    return (await RecordEnvelope.seal(unsigned, signer)).marshal()
  }
  const forged = (await record(9)).map((byte, index, all) => (index === all.length - 1 ? byte ^ 1 : byte))
  const steps = [
    [[await record(2)], true, 2],
    [[await record(2)], false, 2],
    [[await record(1)], false, 2],
    [[await record(3, otherKey)], false, 2],
    [[await record(3), other], false, 2],
    [[await record(3), { expectedPeer: other }], false, 2],
    [[forged], 'InvalidSignatureError', 2],
    [[await record(3), peerId], true, 3],
    [[await record(4), { expectedPeer: peerId }], true, 4],
  ]
  for (const { peerStore } of [(await startHost()).libp2p, await startStock()]) {
    for (const [args, outcome, port] of steps) {
      expect(await peerStore.consumePeerRecord(...args).catch(({ name }) => name)).toBe(outcome)
      expect((await peerStore.getInfo(peerId)).multiaddrs.map(String)).toEqual([String(address(port))])
    }
    expect((await peerStore.get(peerId)).addresses[0].isCertified).toBe(true)
  }
})
