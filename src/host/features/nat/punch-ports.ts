import { once } from 'node:events'
import { type AddressInfo, createServer } from 'node:net'
import type { Connection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { stackOf } from '../../../../core/address/multiaddr.ts'
import { isPublic } from '../../../../core/address/scope.ts'
import type { Components, FeatureContext } from '../../feature.ts'
import { ipAndPort } from '../../toolkit/ip-and-port.ts'

/** A local TCP port from which more connections can be dialed, and the address that the NAT gives it. */
export interface PunchPort {
  localPort: number
  publicAddress: Multiaddr
}

/**
 * Finds ports for TCP hole punching. Node cannot dial from a port that it listens on, but several outbound sockets
 * can share a port if each was bound to it. So every TCP dial to the internet is bound to a port of its own,
 * identify tells how the NAT has mapped that, and a punch leaves from the same port.
 */
export function trackPunchPorts(components: Components, { identified }: FeatureContext): () => PunchPort | undefined {
  const { transportManager } = components
  const ports = new Map<Connection, number>()
  const dial = transportManager.dial.bind(transportManager)
  components.events.addEventListener('connection:close', ({ detail }) => ports.delete(detail))

  // The socket transport binds a dial to its `localPort` option.
  transportManager.dial = async (address, options) => {
    if (!isPublicTcp(address)) return dial(address, options)
    const localPort = await freePort()
    const connection = await dial(address, { ...options, localPort } as typeof options)
    if (connection.status === 'open') ports.set(connection, localPort)
    return connection
  }

  return () => {
    for (const [connection, localPort] of [...ports].reverse()) {
      const publicAddress = identified(connection)?.observedAddr
      const seen = publicAddress && ipAndPort(publicAddress)
      if (seen?.family === 'ip4' && seen.protocol === 'tcp' && isPublic(`/ip4/${seen.ip}`))
        return { localPort, publicAddress: publicAddress as Multiaddr }
    }
    return undefined
  }
}

export function isPublicTcp(address: Multiaddr): boolean {
  return /^(ip4|dns4|dns) tcp( p2p)?$/.test(stackOf(address).join(' ')) && isPublic(address)
}

async function freePort(): Promise<number> {
  const server = createServer((socket) => socket.destroy()).listen({ host: '0.0.0.0', port: 0, exclusive: true })
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}
