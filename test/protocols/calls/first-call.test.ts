/** A connection's first call leaves before the peer has agreed to the pipeline. */
import { expect, test } from 'vitest'
import { bytes, defineProtocol } from '../../../src/index.ts'
import { echo, eventually, failureOf, startHost, startServer, startStock } from '../../support/hosts.ts'
import { line } from '../../support/raw-yamux.ts'
import { startProxy } from '../../support/sockets.ts'

const counted = defineProtocol({ id: '/test/counted/1', codec: bytes() })

/** A server that can be dialed, and whose bytes are held back once the handshake is over. */
async function connectToMuted() {
  const [server, client] = await Promise.all([startServer(), startHost()])
  const runs = []
  await server.handle(counted, (request) => runs.push(request) && request)
  const unmuted = Promise.withResolvers()
  const proxy = await startProxy(server.addresses[0], (direction) => {
    if (direction === 'down' && client.libp2p.getConnections().length > 0) return unmuted.promise
  })
  return { server, client, runs, proxy, unmute: unmuted.resolve }
}

test('it runs before anything has come back since the handshake', async () => {
  const { client, runs, proxy, unmute } = await connectToMuted()
  const reply = client.request(proxy.address, counted, Uint8Array.of(1))
  await eventually(() => expect(runs).toHaveLength(1))
  unmute()
  expect([await reply, runs.length]).toEqual([Uint8Array.of(1), 1])
})

test('it does not run again when the connection is lost with the confirmation', async () => {
  const { client, runs, proxy, unmute } = await connectToMuted()
  const outcome = client.request(proxy.address, counted, Uint8Array.of(1)).catch(({ mayHaveRun }) => mayHaveRun)
  await eventually(() => expect(runs).toHaveLength(1))
  const [first] = client.libp2p.getConnections()
  proxy.cut()
  await eventually(() => expect(first.status).not.toBe('open'))
  unmute()
  expect([Uint8Array.of(1), true]).toContainEqual(await outcome)
  expect(runs).toHaveLength(1)
})

test.each([
  ['Peerline', async () => (await startServer({ pipeline: false })).libp2p],
  ['stock js-libp2p', startStock],
])('%s, which refuses the pipeline, finds no offer in the request', async (_, start) => {
  const [node, client] = await Promise.all([start(), startHost()])
  let opened = 0
  await node.handle(counted.id, (stream) => stream.close(void opened++))
  const absent = defineProtocol({ id: `${echo.id}/absent`, codec: bytes() })
  const error = await failureOf(client.request(node.getMultiaddrs(), absent, Buffer.from(line(counted.id).repeat(50))))
  expect([error.code, opened]).toEqual(['unsupported-protocol', 0])
})
