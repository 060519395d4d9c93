import { createSocket, type Socket } from 'node:dgram'
import { once } from 'node:events'
import type { Multiaddr } from '@multiformats/multiaddr'
import { formatMultiaddr, type MultiaddrInput } from '../../core/address/multiaddr.ts'
import { fromSocketAddress, toSocketAddress } from '../../core/address/socket-address.ts'
import { quoted } from '../../core/encoding/bytes.ts'
import { PeerlineError, toPeerlineError } from '../../core/errors.ts'
import { checkTypes, FUNCTION } from '../../core/option-kinds.ts'
import { contained } from '../../core/warnings.ts'
import { cannotListen, firstResolved } from './stream.ts'

/** A bound UDP socket. */
export interface UdpSocket extends AsyncDisposable {
  /** With the port that was bound. */
  readonly address: Multiaddr
  /** Node's socket, for multicast, buffer sizes and the like. */
  readonly socket: Socket
  /** Resolves once the system has taken the datagram, which says nothing of its arrival. */
  send(bytes: Uint8Array, to: MultiaddrInput): Promise<void>
  close(): Promise<void>
}

/** Binds a UDP socket that sends to and receives from multiaddrs. Port 0 asks for any free one. */
export async function listenUdp(
  address: MultiaddrInput,
  onMessage?: (bytes: Uint8Array, from: Multiaddr) => void,
): Promise<UdpSocket> {
  checkTypes('listenUdp', { onMessage }, { onMessage: FUNCTION })
  udpAddress(address)
  const { host, port, family } = udpAddress(await firstResolved(address))
  const socket = createSocket({ type: family === 6 ? 'udp6' : 'udp4', ipv6Only: family === 6 })
  try {
    socket.bind(port, host)
    await once(socket, 'listening')
  } catch (cause) {
    socket.close()
    throw cannotListen(address, cause)
  }
  // Errors of `send` reach its caller. Any other concerns one datagram.
  socket.on('error', () => {})
  const receive = onMessage && contained('the handler of manet.listenUdp', onMessage)
  socket.on('message', (bytes, sender) => receive?.(bytes, fromSocketAddress(sender, 'udp')))
  let closed: Promise<void> | undefined
  const close = (): Promise<void> => {
    closed ??= new Promise((resolve) => socket.close(resolve))
    return closed
  }
  return {
    address: fromSocketAddress(socket.address(), 'udp'),
    socket,
    async send(bytes, to) {
      const target = udpAddress(to)
      try {
        await new Promise((resolve, reject) => {
          socket.send(bytes, target.port, target.host, (error) => (error ? reject(error) : resolve(undefined)))
        })
      } catch (error) {
        throw toPeerlineError(error, 'dial-failed', `cannot send to ${quoted(formatMultiaddr(to))}`)
      }
    },
    close,
    [Symbol.asyncDispose]: close,
  }
}

export function udpAddress(address: MultiaddrInput): { host: string; port: number; family: number } {
  const socket = toSocketAddress(address)
  if (socket.transport === 'udp') return socket
  throw new PeerlineError('invalid-address', `${quoted(formatMultiaddr(address))} is not a UDP address`)
}
