import { beforeAll, expect, test } from 'vitest'
import { echo, eventually } from '../support/hosts.ts'
import { startPeerline } from './support/peerline.ts'
import { buildPeer, startPeer } from './support/peers.ts'

const HOSTS = 2000

beforeAll(() => buildPeer('go'))

test.each(['tls', 'noise'])('Go hosts that dial at once over %s are all answered and identified', async (name) => {
  const [{ host, tcp }, crowd] = await Promise.all([startPeerline(), startPeer('go', { security: [name] })])
  await host.handle(echo, (request) => request)
  const identified = new Set()
  host.libp2p.addEventListener('peer:identify', ({ detail }) => identified.add(String(detail.peerId)))
  expect(await crowd.send('storm', tcp, { hosts: HOSTS })).toMatchObject({ answered: HOSTS, failures: [] })
  await eventually(() => expect([identified.size, host.libp2p.getConnections().length]).toEqual([HOSTS, HOSTS]))
})
