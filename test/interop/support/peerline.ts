import { onTestFinished } from 'vitest'
import { createHost } from '../../../src/index.ts'

/** A Peerline host for a peer to meet, with its `tcp` and `ws` addresses. It is closed when the test ends. */
export async function startPeerline(options = {}) {
  const host = await createHost({ listen: ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/tcp/0/ws'], ...options })
  onTestFinished(() => host.close())
  const addresses = host.addresses.map(String)
  return {
    host,
    tcp: addresses.find((address) => /\/tcp\/\d+\/p2p\//.test(address)),
    ws: addresses.find((address) => /\/tcp\/\d+\/ws\//.test(address)),
  }
}
