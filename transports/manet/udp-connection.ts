import { createSocket, type Socket } from 'node:dgram'
import { once } from 'node:events'
import { Duplex } from 'node:stream'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { MultiaddrInput } from '../../core/address/multiaddr.ts'
import { toPeerlineError } from '../../core/errors.ts'
import { checkTypes } from '../../core/option-kinds.ts'
import { DIAL_OPTIONS, type DialOptions, localEnd, tryInTurn } from './stream.ts'
import { udpAddress } from './udp.ts'

/** So many datagrams wait for a reader. Later ones are dropped, as they are when the system's buffer is full. */
const MAX_UNREAD_DATAGRAMS = 256

/**
 * A UDP socket that talks to one peer. Each write is one datagram, and so is each chunk that is read. UDP has no end
 * of stream, so `end()` leaves the socket open for replies, and only `destroy()` closes it.
 */
export class UdpConnection extends Duplex {
  /** Node's socket, for buffer sizes and the like. */
  readonly socket: Socket
  readonly localAddress: string
  readonly localPort: number
  readonly remoteAddress: string
  readonly remotePort: number

  constructor(socket: Socket) {
    super({ readableObjectMode: true, readableHighWaterMark: MAX_UNREAD_DATAGRAMS })
    this.socket = socket
    ;({ address: this.localAddress, port: this.localPort } = socket.address())
    ;({ address: this.remoteAddress, port: this.remotePort } = socket.remoteAddress())
    socket.on('message', (bytes) => {
      if (this.readableLength < MAX_UNREAD_DATAGRAMS) this.push(bytes)
    })
    // The system reports here that nothing listens on the peer's port.
    socket.on('error', (error) => this.destroy(toPeerlineError(error, 'connection-closed', 'the UDP socket failed')))
    this.on('error', () => {})
  }

  override _read(): void {}

  override _write(bytes: Uint8Array, _encoding: string, done: (error?: Error | null) => void): void {
    this.socket.send(bytes, (error) => done(error && toPeerlineError(error, 'connection-closed', 'cannot send')))
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.socket.close(() => done(error))
  }
}

/** Opens a UDP socket to one peer. Nothing is sent, so success does not show that the peer is there. */
export async function dialUdp(address: MultiaddrInput, options: DialOptions = {}): Promise<UdpConnection> {
  checkTypes('dialUdp', options, DIAL_OPTIONS)
  udpAddress(address)
  const local = localEnd(options.localAddress, 'udp')
  return tryInTurn(address, options, async (candidate: Multiaddr) => {
    const { host, port, family } = udpAddress(candidate)
    const socket = createSocket(family === 6 ? 'udp6' : 'udp4')
    try {
      socket.bind(local.localPort ?? 0, local.localAddress)
      await once(socket, 'listening')
      socket.connect(port, host)
      await once(socket, 'connect')
      return new UdpConnection(socket)
    } catch (error) {
      socket.close()
      throw error
    }
  })
}
