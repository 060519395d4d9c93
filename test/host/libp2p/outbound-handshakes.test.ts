import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { echo, failureOf, LOOPBACK, portOf, startHost, startServer, startStock } from '../../support/hosts.ts'
import { line, MULTISTREAM } from '../../support/raw-yamux.ts'
import { startProxy, startTcpServer } from '../../support/sockets.ts'

const HI = Uint8Array.of(1, 2, 3)
const IDS = { tls: '/tls/1.0.0', noise: '/noise' }
const hangUp = (host) => Promise.all(host.libp2p.getConnections().map((connection) => connection.close()))
const encryptionOf = (host) => host.libp2p.getConnections().map(({ encryption }) => encryption)

/** Passes sockets on to `server`, but for those that `intercept` takes by giving `true`. */
async function frontOf(server, intercept) {
  const { address, sockets } = await startTcpServer(async (socket) => {
    const upstream = connect({ port: portOf(server.addresses[0]), host: '127.0.0.1', noDelay: true })
    socket.on('close', () => upstream.destroy())
    upstream.on('error', () => {})
    if (!(await intercept(socket, upstream))) socket.pipe(upstream).pipe(socket)
  })
  return { sockets, target: `${address}/p2p/${server.libp2p.peerId}` }
}

describe.each(['tls', 'noise'])('with %s', (name) => {
  const proposal = MULTISTREAM + line(IDS[name])

  test.each([
    ['TCP', LOOPBACK, {}],
    ['WebSocket', `${LOOPBACK}/ws`, {}],
    ['a private network', LOOPBACK, { preSharedKey: new Uint8Array(32).fill(7) }],
  ])('the handshake starts before the answer to its proposal, over %s', async (kind, listen, options) => {
    const server = await startServer({ listen: [listen], ...options })
    const started = Promise.withResolvers()
    let [upBytes, downChunks] = [0, 0]
    const { address, sockets } = await startProxy(server.addresses[0], async (direction, chunk) => {
      const isUpgrade = kind === 'WebSocket' && downChunks === 0
      if (direction === 'down' && ++downChunks && !isUpgrade) await started.promise
      if (direction === 'up' && !isUpgrade) upBytes += chunk.length
      // Beside the proposal, a nonce or a WebSocket's header is less than this.
      if (upBytes >= proposal.length + 32) started.resolve()
    })
    const client = await startHost({ security: [name], ...options })
    expect(await client.request(address, echo, HI)).toEqual(HI)
    expect([sockets.length, encryptionOf(client)]).toEqual([1, [IDS[name]]])
  })

  test.each([
    ['byte by byte', (bytes) => [...[...bytes.subarray(0, 40)].map((byte) => Buffer.of(byte)), bytes.subarray(40)]],
    ['in one piece with the handshake', (bytes) => [bytes]],
  ])('the confirmation may come %s', async (_, cut) => {
    const { target, sockets } = await frontOf(await startServer(), async (socket, upstream) => {
      socket.pipe(upstream)
      while (upstream.readableLength < 100) await sleep(5)
      for (const piece of cut(upstream.read())) await sleep(1, socket.write(piece))
      return upstream.pipe(socket)
    })
    expect(await (await startHost({ security: [name] })).request(target, echo, HI)).toEqual(HI)
    expect(sockets).toHaveLength(1)
  })

  test('a peer that hangs up on an early handshake is dialed again, and only the first time', async () => {
    const { target, sockets } = await frontOf(await startServer(), async (socket) => {
      await sleep(50)
      return socket.readableLength > proposal.length && socket.resetAndDestroy()
    })
    const client = await startHost({ security: [name] })
    for (const dials of [2, 3, 4]) {
      expect(await client.request(target, echo, HI)).toEqual(HI)
      expect(sockets).toHaveLength(dials)
      await hangUp(client)
    }
  })

  test.each(['HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n', MULTISTREAM, `${MULTISTREAM}${line('na')}`])(
    'a server that says %j and no more fails the dial',
    async (answer) => {
      const { address, sockets } = await startTcpServer((socket) => socket.resume().end(answer))
      const error = await failureOf((await startHost({ security: [name] })).connect(address))
      expect([error.code, sockets.length]).toEqual(['dial-failed', 2])
    },
  )
})

test('a peer that confirms, and drops what came with the proposal, is reached by the next dial', async () => {
  const proposal = MULTISTREAM + line(IDS.tls)
  const { target } = await frontOf(await startServer(), async (socket, upstream) => {
    await sleep(50)
    socket.read()
    upstream.write(proposal)
  })
  const client = await startHost({ dialTimeoutMs: 1500 })
  expect((await failureOf(client.connect(target))).code).toBe('dial-failed')
  expect(await client.request(target, echo, HI)).toEqual(HI)
})

test('a Noise-only peer costs a second dial once', async () => {
  const { address, sockets } = await startProxy((await startStock()).getMultiaddrs()[0])
  const client = await startHost()
  for (const dials of [2, 3]) {
    await client.connect(address)
    expect([sockets.length, encryptionOf(client)]).toEqual([dials, ['/noise']])
    await hangUp(client)
  }
})

test('a peer that later drops the protocol that was remembered is still reached', async () => {
  const server = await startServer({ security: ['noise'] })
  const address = server.addresses[0].toString().replace(/\/p2p\/.*/, '')
  const client = await startHost()
  await client.connect(address)
  await hangUp(client)
  await server.close()
  await startServer({ listen: [address], security: ['tls'] })
  expect(await client.request(address, echo, HI)).toEqual(HI)
  expect(encryptionOf(client)).toEqual(['/tls/1.0.0'])
})
