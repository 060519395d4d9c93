// Many DHT servers in one process, on loopback. It takes `{ count, bootstrap }` as JSON and prints their addresses.
import { bytes, createHost, defineProtocol } from 'peerline'

const echo = defineProtocol({ id: '/test/echo/1.0.0', codec: bytes() })
const { count, bootstrap } = JSON.parse(process.argv[2])
const hosts = []
while (hosts.length < count) {
  const host = await createHost({ listen: ['/ip4/127.0.0.1/tcp/0'], dht: true, bootstrap })
  await host.handle(echo, (request) => request)
  if (bootstrap.length === 0) bootstrap.push(String(host.addresses[0]))
  // One joins at a time. The look-up is over when this one has met the nodes closest to it.
  else for await (const _event of host.libp2p.services.dht.getClosestPeers(host.id.toMultihash().bytes));
  hosts.push(host)
}
console.log(JSON.stringify(hosts.map(({ addresses }) => String(addresses[0]))))
// It ends with its parent.
process.stdin.resume().on('end', () => process.exit())
