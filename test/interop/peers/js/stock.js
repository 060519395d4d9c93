/** js-libp2p as its documentation assembles it, with no code of Peerline's: a stream for each request. */
import { noise } from '@chainsafe/libp2p-noise'
import { identify } from '@libp2p/identify'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { lpStream } from '@libp2p/utils'
import { webSockets } from '@libp2p/websockets'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { WebSocket } from 'ws'

// Stock js-libp2p needs these two of Node 22.
globalThis.WebSocket ??= WebSocket
Promise.withResolvers ??= () => {
  const settlers = {}
  const promise = new Promise((resolve, reject) => Object.assign(settlers, { resolve, reject }))
  return { promise, ...settlers }
}

const PLENTY = 100_000
const NO_STREAM_LIMITS = { maxInboundStreams: PLENTY, maxOutboundStreams: PLENTY }
const NO_CONNECTION_LIMITS = {
  maxConnections: PLENTY,
  inboundConnectionThreshold: PLENTY,
  maxIncomingPendingConnections: PLENTY,
}

export async function createStockNode({
  security = ['noise'],
  privateKey,
  unlimited = false,
  listen = ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/tcp/0/ws'],
}) {
  const node = await createLibp2p({
    privateKey,
    addresses: { listen },
    transports: [tcp(), webSockets()],
    // Loaded only when chosen, so that the start of a stock node is timed without it.
    connectionEncrypters: [security[0] === 'tls' ? (await import('@libp2p/tls')).tls() : noise()],
    streamMuxers: [yamux(unlimited ? NO_STREAM_LIMITS : {})],
    connectionManager: unlimited ? NO_CONNECTION_LIMITS : {},
    services: { identify: identify(), ping: ping() },
  })
  const limits = unlimited ? NO_STREAM_LIMITS : {}
  return {
    node,
    serve(protocol, replyTo) {
      const handler = async (stream) => {
        const messages = framed(stream)
        await messages.writeLast(replyTo(await messages.read()))
      }
      return node.handle(protocol, handler, limits)
    },
    async request(connection, protocols, request) {
      const messages = framed(await connection.newStream(protocols, limits))
      const [reply] = await Promise.all([messages.read(), messages.writeLast(request)])
      return reply
    },
  }
}

function framed(stream) {
  const prefixed = stream.protocol.includes('varint') ? lpStream(stream) : undefined
  return {
    async read() {
      if (prefixed) return (await prefixed.read()).subarray()
      const chunks = []
      for await (const chunk of stream) chunks.push(...(chunk instanceof Uint8Array ? [chunk] : chunk))
      return Buffer.concat(chunks)
    },
    async writeLast(message) {
      if (prefixed) await prefixed.write(message)
      else stream.send(message)
      await stream.close()
    },
  }
}
