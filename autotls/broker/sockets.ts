import { once } from 'node:events'
import { type AddressInfo, isIPv6, type Server, type Socket } from 'node:net'
import { toPeerlineError } from '../../core/errors.ts'

export interface SocketAddress {
  host: string
  port: number
}

/** Something that listens. Closing it also ends its connections. */
export interface Bound {
  address: SocketAddress
  close(): Promise<void>
}

export const formatSocketAddress = ({ host, port }: SocketAddress): string =>
  isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`

export const listenFailed = (error: unknown, what: string, address: SocketAddress) =>
  toPeerlineError(error, 'listen-failed', `cannot serve ${what} on ${formatSocketAddress(address)}`)

export async function listen(
  server: Server,
  options: SocketAddress & { ipv6Only?: boolean },
  maxConnections: number,
): Promise<Bound> {
  const sockets = new Set<Socket>()
  server.maxConnections = maxConnections
  server.on('connection', (socket) => {
    sockets.add(socket)
    socket.on('close', () => sockets.delete(socket))
  })
  await once(server.listen(options), 'listening')
  // A failed accept costs that one connection.
  server.on('error', () => {})
  return {
    address: { host: options.host, port: (server.address() as AddressInfo).port },
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve())
        for (const socket of sockets) socket.destroy()
      }),
  }
}
