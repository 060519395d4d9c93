import { createServer, type Server, type Socket } from 'node:net'
import { toSocketAddress } from '../../../../core/address/socket-address.ts'
import type { ByteStream } from '../../../../protocols/services/tunnel/byte-stream.ts'
import { splice } from '../../../../protocols/services/tunnel/splice.ts'
import { Tunnel } from '../../../../protocols/services/tunnel/tunnel.ts'
import { parseTarget } from '../../../../transports/dial/target.ts'
import { bindServer, dial, watchResets } from '../../../../transports/manet/stream.ts'
import { removeDeadSocket } from '../../../../transports/sockets/unix-socket.ts'
import { audienceOf, singleOf } from '../../model/declarations.ts'
import { readLocalAddress } from '../../model/local-address.ts'
import type { Expose, Forward } from '../../model/schemas.ts'
import { rosterOf } from '../members.ts'
import type { Service, ServiceContext } from './service.ts'
import { type Carried, TunnelConnections } from './tunnel-connections.ts'

const KEEP_ALIVE_MS = 60_000

/** Streams from allowed peers each get a connection to a local service. */
export function exposeService(declared: Expose, { host, journal, tunnelResumeMs }: ServiceContext): Service {
  const tunnel = new Tunnel(host, declared.protocol, tunnelResumeMs)
  const to = readLocalAddress(declared.to)
  const isAllowed = audienceOf(declared, rosterOf(host))
  const connections = new TunnelConnections(declared, journal)
  const serve = (stream: ByteStream): void => {
    const carry = async (carried: Carried): Promise<void> => {
      const socket = halfOpen(await dial(to, { signal: carried.signal }))
      await splice(stream, socket, carried).catch((error) => {
        reset(socket)
        throw error
      })
    }
    connections.run((error) => stream.abort(error), carry, stream.peer)
  }
  return {
    connections,
    start: () => tunnel.serve(isAllowed, serve),
    pause: () => tunnel.stopServing(),
    takeOver(previous, theirs) {
      if (previous.kind === 'expose' && readLocalAddress(previous.to).equals(to))
        connections.takeOver(theirs, isAllowed)
    },
  }
}

/** Connections to a local address each get a stream to a peer. */
export function forwardService(declared: Forward, { host, journal, tunnelResumeMs }: ServiceContext): Service {
  const { protocol, target } = declared
  const tunnel = new Tunnel(host, protocol, tunnelResumeMs)
  const address = readLocalAddress(declared.listen)
  const connections = new TunnelConnections(declared, journal)
  const serve = (socket: Socket): void =>
    connections.run(reset.bind(null, halfOpen(socket)), async (carried) => {
      const stream = await tunnel.open(singleOf(target), carried.signal)
      carried.peer = stream.peer
      await splice(stream, socket, carried)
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
    takeOver(previous, theirs) {
      if (previous.kind !== 'forward' || previous.protocol !== protocol) return
      if (destinationOf(previous) === destinationOf(declared)) connections.takeOver(theirs, () => true)
    },
  }
}

/** The peer's id if the target holds it, so that a change of its addresses makes no difference. */
function destinationOf({ target }: Forward): string {
  try {
    return `${parseTarget(target).peer ?? target}`
  } catch {
    // It is a name that only the host can resolve.
    return `${target}`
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
