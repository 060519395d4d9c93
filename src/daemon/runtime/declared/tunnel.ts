import { createServer, type Server, type Socket } from 'node:net'
import type { Connection, Stream } from '@libp2p/interface'
import { toSocketAddress } from '../../../../core/address/socket-address.ts'
import { PeerlineError } from '../../../../core/errors.ts'
import { untilAborted, withTimeout } from '../../../../core/signals.ts'
import { negotiationError, UNLIMITED_STREAMS } from '../../../../protocols/connection/negotiation/opener.ts'
import { StreamReader } from '../../../../protocols/connection/streams/stream-reader.ts'
import { splice } from '../../../../protocols/services/tunnel.ts'
import { bindServer, dial, watchResets } from '../../../../transports/manet/stream.ts'
import { removeDeadSocket } from '../../../../transports/sockets/unix-socket.ts'
import { audienceOf } from '../../model/declarations.ts'
import { readLocalAddress } from '../../model/local-address.ts'
import type { Expose, Forward } from '../../model/schemas.ts'
import type { Service, ServiceContext } from './service.ts'
import { TunnelConnections } from './tunnel-connections.ts'

const MAX_CONNECTIONS = 256
const OPEN_TIMEOUT_MS = 30_000
const KEEP_ALIVE_MS = 60_000

/** Streams from allowed peers each get a connection to a local service. */
export function exposeService(declared: Expose, { host: { libp2p }, journal }: ServiceContext): Service {
  const { protocol, maxConnections = MAX_CONNECTIONS } = declared
  const to = readLocalAddress(declared.to)
  const isAllowed = audienceOf(declared)
  const connections = new TunnelConnections(protocol, maxConnections, journal)
  const serve = (stream: Stream, { remotePeer }: Connection): Promise<void> =>
    connections.run(stream.abort.bind(stream), async (signal) => {
      if (!isAllowed(remotePeer)) throw new PeerlineError('refused', `${remotePeer} is not allowed`)
      const reader = new StreamReader(stream)
      const socket = halfOpen(await dial(to, { signal }))
      await untilAborted(splice(stream, reader, socket), signal).catch((error) => {
        reset(socket)
        throw error
      })
    })
  return {
    connections,
    async start() {
      if (libp2p.getProtocols().includes(protocol)) {
        throw new PeerlineError('invalid-argument', `${protocol} already has a handler`)
      }
      await libp2p.handle(protocol, serve, { ...UNLIMITED_STREAMS, maxInboundStreams: Number.POSITIVE_INFINITY })
    },
    pause: () => libp2p.unhandle(protocol),
  }
}

/** Connections to a local address each get a stream to a peer. */
export function forwardService(declared: Forward, { host, journal }: ServiceContext): Service {
  const { protocol, target, maxConnections = MAX_CONNECTIONS } = declared
  const address = readLocalAddress(declared.listen)
  const connections = new TunnelConnections(protocol, maxConnections, journal)
  const open = async (signal: AbortSignal): Promise<Stream> => {
    const connection = await host.connect(target, { signal })
    return connection.newStream(protocol, { ...UNLIMITED_STREAMS, signal }).catch((error) => {
      throw negotiationError(error, connection, [protocol])
    })
  }
  const serve = (socket: Socket): Promise<void> =>
    connections.run(reset.bind(null, halfOpen(socket)), async (signal) => {
      const stream = await withTimeout('opening the tunnel', OPEN_TIMEOUT_MS, signal, open)
      await untilAborted(splice(stream, new StreamReader(stream), socket), signal).catch((error) => {
        stream.abort(error)
        throw error
      })
    })
  let server: Server | undefined
  let boundTo = address
  return {
    connections,
    async start() {
      const place = toSocketAddress(address)
      if (place.transport === 'unix') await removeDeadSocket(place.path)
      server = createServer((socket) => serve(watchResets(socket)))
      boundTo = await bindServer(server, boundTo)
      if (/\/tcp\/0$/.test(`${address}`)) this.bound = { ...declared, listen: `${boundTo}` }
    },
    pause: async () => void server?.close(),
  }
}

function halfOpen(socket: Socket): Socket {
  socket.allowHalfOpen = true
  return socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS)
}

/** A reset tells the other end that the data is incomplete. A Unix socket has none, and is just closed. */
function reset(socket: Socket): void {
  if (socket.remotePort !== undefined && !socket.destroyed && !socket.writableEnded) socket.resetAndDestroy()
  else socket.destroy()
}
