import { expect, test } from 'vitest'
import { eventually, startServer } from '../support/hosts.ts'
import { ECHO, embedDaemon, newHome, startDaemon } from './support.ts'

test('a temporary node finds a peer with no port, by its id, through a DHT and a relay', async () => {
  const hub = await startDaemon(['--dht', '--relay-server', '--relay-max-bytes', '1MB'])
  const config = `listen = []\ndht = true\nbootstrap = "${hub.address}"\nrelay = "${hub.address}"`
  const hidden = await embedDaemon({ listen: undefined }, { config })
  const { addresses } = await eventually(async () => {
    const { body } = await hidden.control('GET', '/v1/status')
    expect(body).toMatchObject({
      bootstrap: [{ peer: hub.id, isConnected: true }],
      relays: [{ peer: hub.id, hasSlot: true }],
      dht: 'client',
      addresses: [expect.stringContaining('/p2p-circuit')],
    })
    return body
  })
  const request = (target, ...flags) => newHome().cli(['request', target, ECHO, '--data', 'hi', ...flags])
  expect(await request(addresses[0])).toMatchObject({ stdout: 'hi', stderr: '' })
  // The push that tells the hub of the slot may wait a second behind an earlier one.
  await eventually(async () =>
    expect(await request(hidden.id, '--dht', '--bootstrap', hub.address)).toMatchObject({ stdout: 'hi', stderr: '' }),
  )
})

test('with a network id, an overlay is a target', async () => {
  const [peer, daemon] = await Promise.all([
    startServer({ signedAddresses: { networkId: 7 } }),
    embedDaemon({ networkId: '7' }),
  ])
  await daemon.control('POST', '/v1/connect', { target: `${peer.addresses[0]}` })
  const target = peer.signedAddresses.overlay
  await eventually(async () =>
    expect((await daemon.control('POST', '/v1/ping', { target })).body.peer).toBe(`${peer.id}`),
  )
})

test("none turns a relay's limits off", async () => {
  const config = 'relay-server = true\nrelay-max-duration = "none"\nrelay-max-bytes = inf\nrelay-max-circuits = "None"'
  const hub = await embedDaemon({}, { config })
  const server = await startServer({ listen: [], relay: (await hub.control('GET', '/v1/status')).body.addresses })
  const client = await startServer()
  expect(await client.connect(server.addresses)).toMatchObject({ direct: false, limits: undefined })
})
