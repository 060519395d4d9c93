import { multiaddr } from '@multiformats/multiaddr'
import { expect, test } from 'vitest'
import { encodeVarint } from '../../../core/encoding/varint.ts'
import { write } from '../../../protocols/connection/streams/flow-control.ts'
import { withStream } from '../../../protocols/connection/streams/with-stream.ts'
import { readMessage } from '../../../protocols/services/autonat.ts'
import { AutoNatClient, DIAL_REQUEST_ID, serveDialRequest } from '../../../protocols/services/autonat-v2.ts'
import { encodeFields } from '../../../protocols/services/protobuf-fields.ts'
import { DialBacks } from '../../../src/host/features/nat/dial-backs.ts'
import { failureOf, startHost, startServer } from '../../support/hosts.ts'
import { startTcpServer } from '../../support/sockets.ts'

const soon = () => AbortSignal.timeout(10_000)

function send(stream, kind, fields) {
  const message = encodeFields([[kind, encodeFields(fields)]])
  return write(stream, encodeVarint(message.length), message)
}

/** A connection to a host that answers requests of AutoNAT v2 with `serve`. */
async function connectTo(serve) {
  const server = await startServer()
  await server.libp2p.handle(DIAL_REQUEST_ID, serve)
  return (await startHost()).connect(server.addresses)
}

test('a v2 server refuses to dial a private address', async () => {
  const { address, sockets } = await startTcpServer()
  const connection = await (await startHost()).connect((await startServer({ autonat: true })).addresses)
  const status = await withStream(connection, DIAL_REQUEST_ID, soon(), async (stream, reader) => {
    await send(stream, 1, [[1, multiaddr(address).bytes]])
    return (await readMessage(reader)).message(2, 'response').integer(1)
  })
  expect([status, sockets]).toEqual([101n, []])
})

test("a v2 server's policy takes only public IPs, and twelve requests a minute from a peer", async () => {
  const { id } = await startHost()
  const components = {
    addressManager: { getAddressesWithMetadata: () => [{ multiaddr: multiaddr('/ip4/44.0.0.1/tcp/1') }] },
    transportManager: { dialTransportForMultiaddr: () => ({}) },
  }
  const policy = new DialBacks(components, {}).policyFor({
    remotePeer: id,
    remoteAddr: multiaddr('/ip4/44.0.0.2/tcp/1'),
  })
  const judge = (text) => policy.accept(multiaddr(`${text}/tcp/1`).bytes)?.isAskersIp
  expect(['/ip4/44.0.0.2', '/ip4/44.0.0.3'].map(judge)).toEqual([true, false])
  const refused = ['/ip4/44.0.0.1', '/ip4/10.0.0.1', '/ip6/::ffff:a00:1', '/ip6/64:ff9b::a00:1', '/dns4/example.com']
  expect(refused.filter((text) => judge(text) !== undefined)).toEqual([])
  expect(Array.from({ length: 20 }, () => policy.admit(true)).filter(Boolean)).toHaveLength(12)
})

test.each([
  [13, 4096, 1],
  [12, 4096, 0],
  [1000, 99, 0],
])('a v2 server that is paid %i pieces of %i bytes dials another IP %i times', async (count, size, expected) => {
  let dialCount = 0
  const served = Promise.withResolvers()
  const policy = { accept: () => ({ isAskersIp: false }), admit: () => true, dial: async () => void dialCount++ }
  const connection = await connectTo((stream) => serveDialRequest(stream, policy).finally(served.resolve))
  await withStream(connection, DIAL_REQUEST_ID, soon(), async (stream) => {
    await send(stream, 1, [[1, new Uint8Array(1)]])
    for (let sent = 0; sent < count; sent++) await send(stream, 4, [[1, new Uint8Array(size)]])
  }).catch(() => {})
  await served.promise
  expect(dialCount).toBe(expected)
})

test('a v2 client believes no success without its nonce, and pays no more than the spec allows', async () => {
  const ask = async (kind, fields) => {
    const connection = await connectTo((stream) =>
      send(
        stream,
        kind,
        Object.entries(fields).map(([n, v]) => [Number(n), v]),
      ),
    )
    return new AutoNatClient().ask(connection, connection.remoteAddr, soon())
  }
  expect(await ask(2, { 1: 200n, 3: 200n })).toBeUndefined()
  expect(await ask(2, { 1: 200n, 3: 100n })).toBe(false)
  expect((await failureOf(ask(3, { 2: 100_001n }))).code).toBe('too-large')
})
