import { once } from 'node:events'
import { connect } from 'node:net'
import { buffer } from 'node:stream/consumers'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, onTestFinished, test } from 'vitest'
import { eventually } from '../support/hosts.ts'
import { closed, startProxy, startTcpServer } from '../support/sockets.ts'
import { embedDaemon, httpTo, samplesOf } from './support.ts'

/** Gives a function that opens a connection through a tunnel to an echo service, and waits for a first echo. */
async function echoTunnel(near, far, target) {
  const service = await startTcpServer((socket) => socket.pipe(socket))
  await far.json('expose', '/x/echo', service.address, '--allow', near.id)
  const { name } = await near.json('forward', '/x/echo', '0', target)
  return async () => {
    const socket = connect(Number(name.split('/').at(-1)), '127.0.0.1').on('error', () => {})
    onTestFinished(() => void socket.destroy())
    await echo(socket)
    return socket
  }
}

async function echo(socket) {
  socket.write('x')
  await once(socket, 'data')
}

async function relayedTunnel(limits, flags = {}) {
  const relay = await embedDaemon({ relayServer: true, ...limits })
  const [near, far] = await Promise.all([embedDaemon(flags), embedDaemon({ listen: [], relay: [relay.address] })])
  await eventually(() => expect(far.host.addresses).toHaveLength(1))
  return { relay, near, far, open: await echoTunnel(near, far, `${far.host.addresses[0]}`) }
}

const warnsOf = (daemon, words) =>
  eventually(() =>
    expect(daemon.log()).toContainEqual(
      expect.objectContaining({ level: 'warn', message: expect.stringContaining(words) }),
    ),
  )

test("a relay's limit of bytes cuts only the connection that passes it, and all three daemons name the flag", async () => {
  const { relay, near, far, open } = await relayedTunnel({ relayMaxBytes: '1MB' })
  const [shell, copy] = [await open(), await open()]
  await expect(buffer(copy.end(Buffer.alloc(1_500_000)))).rejects.toMatchObject({ code: 'ECONNRESET' })
  await echo(shell)
  for (const daemon of [relay, near, far]) await warnsOf(daemon, '--relay-max-bytes')
})

test.each([
  ['--relay-max-bytes', { relayMaxBytes: '200kB' }, 300_000],
  ['--relay-max-duration', { relayMaxDuration: '1s' }, 0],
])('all three daemons name %s when it cuts a raw tunnel', async (flag, limits, bytes) => {
  const { relay, near, far, open } = await relayedTunnel(limits, { resume: '0' })
  const socket = await open()
  socket.write(Buffer.alloc(bytes))
  await closed(socket)
  for (const daemon of [relay, near, far]) await warnsOf(daemon, flag)
})

test('a wait and a move show in the log, the list of peers, the metrics and the page', async () => {
  const [near, far] = await Promise.all([embedDaemon({ metrics: '0', listen: [] }), embedDaemon()])
  let gate: Promise<void> | undefined
  const proxy = await startProxy(multiaddr(far.address), () => gate)
  // Else the daemon would find the way around the proxy.
  near.host.libp2p.components.connectionGater.denyDialMultiaddr = (address) => far.address.startsWith(`${address}`)
  const address = proxy.address.split('/p2p/')[0]
  const socket = await (await echoTunnel(near, far, proxy.address))()
  expect((await near.json('peers')).paths).toEqual([{ peer: far.id, state: 'direct', address, calls: 1 }])

  const { promise, resolve: heal } = Promise.withResolvers()
  gate = promise
  proxy.cut()
  await eventually(async () =>
    expect(await near.json('peers')).toMatchObject({ connections: [], paths: [{ peer: far.id, state: 'waiting' }] }),
  )
  expect((await near.cli(['peers'])).stdout).toContain(`${far.id} waiting for`)
  expect((await httpTo(near.ready.metrics, '/')).body).toContain('waiting for')
  expect(await samplesOf(near)).toMatchObject({ 'peerline_paths{state="waiting"}': 1, peerline_path_losses_total: 1 })

  heal()
  await echo(socket)
  expect((await near.json('peers')).moves).toMatchObject([{ peer: far.id, from: address, to: address }])
  expect((await near.cli(['peers'])).stdout).toContain(`moved from ${address}`)
  expect((await httpTo(near.ready.metrics, '/')).body).toContain('Latest moves')
  expect(await samplesOf(near)).toMatchObject({ 'peerline_path_moves_total{from="tcp",to="tcp"}': 1 })
  for (const daemon of [near, far]) {
    expect(daemon.log().map(({ event }) => event)).toEqual(['added', 'session:wait', 'session:move'])
  }
})
