/** The bare TCP socket, carried through a tunnel between two Peerline hosts as the daemon carries it. */
import { connect, createServer } from 'node:net'
import { multiaddr } from '@multiformats/multiaddr'
import { createHost } from 'peerline'
import { StreamReader } from '../../dist/protocols/connection/streams/stream-reader.js'
import { splice } from '../../dist/protocols/services/tunnel.js'
import { LOOPBACK, listen, portOf } from '../loopback.js'
import { dial, serve } from './tcp-socket.js'

const TUNNEL = '/bench/tunnel/1.0.0'
const SOCKET_OPTIONS = { allowHalfOpen: true, noDelay: true }

const carry = (stream, socket) => splice(stream, new StreamReader(stream), socket).catch(() => socket.destroy())

export async function start({ ip = LOOPBACK }) {
  const host = await createHost({ listen: [`/ip4/${ip}/tcp/0`] })
  const port = portOf(await serve(LOOPBACK))
  await host.libp2p.handle(TUNNEL, (stream) => carry(stream, connect({ host: LOOPBACK, port, ...SOCKET_OPTIONS })))
  return {
    addresses: host.addresses,
    async connect(address) {
      const connection = await host.connect(multiaddr(address))
      const entrance = createServer(SOCKET_OPTIONS, async (socket) => carry(await connection.newStream(TUNNEL), socket))
      return dial(await listen(entrance))
    },
  }
}
