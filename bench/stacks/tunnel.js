/** The bare TCP socket, carried through a tunnel between two Peerline hosts as the daemon carries it. */
import { connect, createServer } from 'node:net'
import { multiaddr } from '@multiformats/multiaddr'
import { createHost } from 'peerline'
import { splice } from '../../dist/protocols/services/tunnel/splice.js'
import { Tunnel } from '../../dist/protocols/services/tunnel/tunnel.js'
import { LOOPBACK, listen, portOf } from '../loopback.js'
import { dial, serve } from './tcp-socket.js'

const TUNNEL = '/bench/tunnel/1.0.0'
const SOCKET_OPTIONS = { allowHalfOpen: true, noDelay: true }

const carry = (stream, socket) => splice(stream, socket).catch(() => socket.destroy())

export async function start({ ip = LOOPBACK }) {
  const host = await createHost({ listen: [`/ip4/${ip}/tcp/0`] })
  const port = portOf(await serve(LOOPBACK))
  const tunnel = new Tunnel(host, TUNNEL)
  await tunnel.serve(
    () => true,
    (stream) => carry(stream, connect({ host: LOOPBACK, port, ...SOCKET_OPTIONS })),
  )
  return {
    addresses: host.addresses,
    async connect(address) {
      await host.connect(multiaddr(address))
      const entrance = createServer(SOCKET_OPTIONS, async (socket) => carry(await tunnel.open(address), socket))
      return dial(await listen(entrance))
    },
  }
}
