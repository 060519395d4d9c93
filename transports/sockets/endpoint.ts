import { type Component, type Multiaddr, multiaddr } from '@multiformats/multiaddr'

/** What a multiaddr asks of a stream socket. */
export interface Endpoint {
  /** What runs on the socket: libp2p itself, WebSocket, or WebSocket inside TLS. */
  layer: 'raw' | 'ws' | 'wss'
  /** The address up to its port, or its Unix path. Endpoints with the same `base` share a socket. */
  base: string
  /** The rest of the address, without a peer id. */
  suffix: string
  socket: { path: string } | { host: string; port: number; family: 0 | 4 | 6 }
  serverName: string | undefined
  httpPath: string
}

const SHAPE =
  /^(?<base>unix|(?:(?:ip6zone )?ip6|ip4|dns|dns4|dns6) tcp)(?<layer> ws| wss| tls(?: sni)? ws)?(?: http-path)?(?: p2p)?$/
const FAMILIES: Record<string, 4 | 6> = { ip4: 4, dns4: 4, ip6: 6, dns6: 6, ip6zone: 6 }

/** Reads a TCP, Unix, WS or WSS address. Any other gives `undefined`. */
export function toEndpoint(address: Multiaddr): Endpoint | undefined {
  const components = address.getComponents()
  const shape = SHAPE.exec(components.map(({ name }) => name).join(' '))?.groups
  if (shape?.base === undefined || (shape.base === 'unix' && shape.layer !== undefined)) return undefined
  const value = (wanted: string): string | undefined => components.find(({ name }) => name === wanted)?.value
  const baseLength = shape.base.split(' ').length
  const path = value('unix')
  const zone = value('ip6zone')
  const host = `${components[baseLength - 2]?.value}${zone ? `%${zone}` : ''}`
  return {
    layer: shape.layer === undefined ? 'raw' : shape.layer === ' ws' ? 'ws' : 'wss',
    base: textOf(components.slice(0, baseLength)),
    suffix: textOf(components.slice(baseLength).filter(({ name }) => name !== 'p2p')),
    socket: path ? { path } : { host, port: Number(value('tcp')), family: FAMILIES[components[0]?.name ?? ''] ?? 0 },
    serverName: value('sni'),
    httpPath: `/${value('http-path')?.replace(/^\//, '') ?? ''}`,
  }
}

function textOf(components: Component[]): string {
  return components.length === 0 ? '' : multiaddr(components).toString()
}
