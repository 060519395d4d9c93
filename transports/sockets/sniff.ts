import type { Socket } from 'node:net'
import type { Endpoint } from './endpoint.ts'

const SNIFF_BYTES = 3
const TLS_HANDSHAKE_RECORD = 0x16

/** Tells the protocols of a shared port apart by their first three bytes, as go-libp2p does. */
export function classifyFirstBytes(bytes: Uint8Array): Endpoint['layer'] {
  if (bytes[0] === TLS_HANDSHAKE_RECORD && bytes[1] === 3 && (bytes[2] ?? 4) <= 3) return 'wss'
  const start = String.fromCharCode(...bytes.subarray(0, SNIFF_BYTES))
  // Anything else counts as libp2p: multistream-select refuses junk, and a private network opens with a random nonce.
  return start === 'GET' || start === 'HEA' ? 'ws' : 'raw'
}

/** Waits for a socket's first bytes and leaves them unread. The caller bounds the wait by destroying the socket. */
export function sniff(socket: Socket, onKnown: (layer: Endpoint['layer']) => void): void {
  const onReadable = (): void => {
    const bytes: Buffer | null = socket.read(SNIFF_BYTES)
    if (bytes === null) return
    socket.off('readable', onReadable)
    if (bytes.length < SNIFF_BYTES) return void socket.destroy()
    socket.unshift(bytes)
    onKnown(classifyFirstBytes(bytes))
  }
  socket.on('readable', onReadable)
}
