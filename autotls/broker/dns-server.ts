import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { createServer, isIPv6, type Socket } from 'node:net'
import { pipeline } from 'node:stream/promises'
import { respond } from './dns-message.ts'
import type { BrokerSettings } from './options.ts'
import { RateLimit } from './rate-limit.ts'
import { type Bound, listen, listenFailed, type SocketAddress } from './sockets.ts'
import type { Zone } from './zone.ts'

const LENGTH_BYTES = 2
/** A port that the system chose for TCP may be taken for UDP. */
const MAX_PORT_CHOICES = 8

/** Serves the zone over UDP and TCP, on one port number. */
export async function serveDns(zone: Zone, address: SocketAddress, settings: BrokerSettings): Promise<Bound> {
  for (let choices = 1; ; choices++) {
    const server = createServer({ allowHalfOpen: true }, (socket) => serveConnection(socket, zone, settings))
    let tcp: Bound | undefined
    try {
      tcp = await listen(server, { ...address, ipv6Only: isIPv6(address.host) }, settings.maxConnections)
      const closers = [tcp.close, await serveUdp(zone, tcp.address, settings)]
      return { address: tcp.address, close: async () => void (await Promise.all(closers.map((close) => close()))) }
    } catch (error) {
      await tcp?.close()
      if (address.port !== 0 || choices === MAX_PORT_CHOICES) throw listenFailed(error, 'DNS', address)
    }
  }
}

async function serveUdp(zone: Zone, { host, port }: SocketAddress, settings: BrokerSettings) {
  const rate = new RateLimit(settings.queriesPerSecond, 1000)
  const socket = createSocket(isIPv6(host) ? { type: 'udp6', ipv6Only: true } : { type: 'udp4' })
  const close = () => new Promise<void>((resolve) => socket.close(resolve))
  socket.on('message', (query, source) => {
    const response = respond(query, zone, rate.take(source.address) > 0 ? 'udp-over-rate' : 'udp')
    // A forged packet can come from port 0, to which sending throws.
    if (response && source.port !== 0) socket.send(response, source.port, source.address, () => {})
  })
  try {
    await once(socket.bind(port, host), 'listening')
  } catch (error) {
    await close()
    throw error
  }
  socket.on('error', () => {})
  return close
}

/** RFC 7766: any number of queries, each after its length. Only a whole query earns more time. */
function serveConnection(socket: Socket, zone: Zone, { requestTimeoutMs }: BrokerSettings): void {
  const deadline = setTimeout(() => socket.destroy(), requestTimeoutMs)
  // A reset can come after the pipeline has ended, and must not go unhandled.
  socket.on('error', () => {}).on('close', () => clearTimeout(deadline))
  async function* responses(chunks: AsyncIterable<Buffer>) {
    let unread = Buffer.alloc(0)
    for await (const chunk of chunks) {
      unread = Buffer.concat([unread, chunk])
      while (unread.length >= LENGTH_BYTES && unread.length >= LENGTH_BYTES + unread.readUInt16BE()) {
        const end = LENGTH_BYTES + unread.readUInt16BE()
        const response = respond(unread.subarray(LENGTH_BYTES, end), zone, 'tcp')
        if (!response) return
        unread = unread.subarray(end)
        deadline.refresh()
        yield Buffer.concat([Uint8Array.of(response.length >> 8, response.length & 0xff), response])
      }
    }
  }
  pipeline(socket.iterator({ destroyOnReturn: false }), responses, socket).catch(() => socket.destroy())
}
