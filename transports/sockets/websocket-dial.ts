import { once } from 'node:events'
import { connect as connectTcp, isIP, isIPv6, type LookupFunction, type Socket } from 'node:net'
import { connect as connectTls, type SecureContext } from 'node:tls'
import type { AbstractMultiaddrConnectionInit } from '@libp2p/utils'
import { WebSocket } from 'ws'
import type { Endpoint } from './endpoint.ts'
import { WEBSOCKET_LIMITS, WebSocketConnection } from './websocket-connection.ts'

export interface WebSocketDialOptions {
  lookup: LookupFunction
  /** Absent for the system's roots. */
  secureContext: SecureContext | undefined
  signal: AbortSignal
}

/** Dials through `ws`: Node 20 has no `WebSocket`, and that of later versions takes no CA, SNI name or resolver. */
export async function dialWebSocket(
  { layer, socket, serverName, httpPath }: Endpoint,
  init: AbstractMultiaddrConnectionInit,
  { lookup, secureContext, signal }: WebSocketDialOptions,
): Promise<WebSocketConnection> {
  const { host, port } = socket as { host: string; port: number }
  const name = serverName ?? host
  const tcp = { host, port, lookup }
  const tls = { ...tcp, secureContext, servername: isIP(name) ? undefined : name, ALPNProtocols: ['http/1.1'] }
  const createConnection = (): Socket => (layer === 'wss' ? connectTls(tls) : connectTcp(tcp))
  const authority = isIPv6(name) ? `[${name.replace(/%.*/, '')}]` : name
  const websocket = new WebSocket(`${layer}://${authority}:${port}${httpPath}`, {
    createConnection,
    ...WEBSOCKET_LIMITS,
  })
  const connection = new WebSocketConnection(websocket, init)
  try {
    await once(websocket, 'open', { signal })
    return connection
  } catch (error) {
    websocket.terminate()
    throw error
  }
}
