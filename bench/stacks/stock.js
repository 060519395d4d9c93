import { multiaddr } from '@multiformats/multiaddr'
import { BULK, ECHO } from '../../test/interop/peers/js/line-protocol.js'
import { createStockNode } from '../../test/interop/peers/js/stock.js'

export async function start(_options, bulkReply) {
  const { node, serve, request } = await createStockNode({ unlimited: true, listen: ['/ip4/127.0.0.1/tcp/0'] })
  await serve(ECHO, (data) => data)
  await serve(BULK, bulkReply)
  return {
    addresses: node.getMultiaddrs(),
    connections: () => node.getConnections().length,
    async connect(address) {
      const connection = await node.dial(multiaddr(address))
      return {
        echo: (data) => request(connection, ECHO, data),
        bulk: (data) => request(connection, BULK, data),
        close: () => connection.close(),
      }
    },
  }
}
