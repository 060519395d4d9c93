import { multiaddr } from '@multiformats/multiaddr'
import { bytes, createHost, defineProtocol } from 'peerline'
import { BULK, ECHO } from '../../test/interop/peers/js/line-protocol.js'

const echo = defineProtocol({ id: ECHO, codec: bytes() })
const bulk = defineProtocol({ id: BULK, codec: bytes() })

export async function start({ host: options }, bulkReply) {
  const host = await createHost({ listen: ['/ip4/127.0.0.1/tcp/0'], ...options })
  await host.handle(echo, (request) => request)
  await host.handle(bulk, bulkReply)
  return {
    addresses: host.addresses,
    connections: () => host.libp2p.getConnections().length,
    async connect(address) {
      const target = multiaddr(address)
      await host.connect(target)
      return {
        echo: (request) => host.request(target, echo, request),
        bulk: (request) => host.request(target, bulk, request),
        close: () => Promise.all(host.libp2p.getConnections().map((connection) => connection.close())),
      }
    },
  }
}
