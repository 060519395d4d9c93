/** Node's own TLS client and server, after multistream-select. */

import { once } from 'node:events'
import { connect, createServer } from 'node:tls'
import { opening } from '../../../../protocols/connection/negotiation/multistream.ts'
import { peek } from '../../../../transports/sockets/sniff.ts'
import { openSocket, startTcpServer } from '../../../support/sockets.ts'

export const OFFER = opening('/tls/1.0.0')

export async function dialRaw(server, options) {
  const socket = await openSocket(server.addresses[0])
  socket.write(OFFER)
  await once(socket, 'data')
  const secured = connect({ socket, rejectUnauthorized: false, ALPNProtocols: ['/yamux/1.0.0'], ...options })
  return secured.on('error', () => {}).resume()
}

export async function listenRaw(options) {
  const secure = createServer({ ...options, ALPNProtocols: ['/yamux/1.0.0'] }, (socket) => socket.on('error', () => {}))
  const { address } = await startTcpServer((socket) =>
    peek(socket, (bytes) => bytes.length >= OFFER.length || undefined).then(() => {
      socket.write(socket.read(OFFER.length))
      secure.emit('connection', socket)
    }),
  )
  return address
}
