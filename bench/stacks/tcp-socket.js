/** Bare TCP. A request states two counts: the bytes that follow it, and the bytes to answer with. */
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { ipOf, listen, portOf } from '../loopback.js'
import { parts } from '../parts.js'

const COUNT_BYTES = 6

async function writeParts(socket, count) {
  for (const part of parts(count)) if (!socket.write(part)) await once(socket, 'drain')
}

export function serve(ip) {
  const server = createServer({ noDelay: true }, (socket) => {
    let request
    socket.on('error', () => {})
    socket.on('data', (chunk) => {
      request ??= { leftBytes: 2 * COUNT_BYTES + chunk.readUIntBE(0, COUNT_BYTES), chunk }
      request.leftBytes -= chunk.length
      if (request.leftBytes > 0) return
      writeParts(socket, request.chunk.readUIntBE(COUNT_BYTES, COUNT_BYTES)).catch(() => {})
      request = undefined
    })
  })
  return listen(server, ip)
}

async function open(address) {
  const socket = connect({ host: ipOf(address), port: portOf(address), noDelay: true }).on('error', () => {})
  await once(socket, 'connect')
  const exchange = async (upBytes, downBytes, onBytes) => {
    const header = Buffer.alloc(2 * COUNT_BYTES)
    header.writeUIntBE(upBytes, 0, COUNT_BYTES)
    header.writeUIntBE(downBytes, COUNT_BYTES, COUNT_BYTES)
    socket.write(header)
    await writeParts(socket, upBytes)
    let leftBytes = downBytes
    for await (const { length } of socket.iterator({ destroyOnReturn: false })) {
      onBytes?.(length)
      leftBytes -= length
      if (leftBytes === 0) return
    }
    throw new Error(`the socket ended ${leftBytes} bytes early`)
  }
  await exchange(0, 1)
  return exchange
}

/** Small calls have a socket of their own, so they wait in the link's queue alone. */
export async function dial(address) {
  const [small, large] = await Promise.all([open(address), open(address)])
  return {
    echo: (request) => small(0, request.length).then(() => request),
    download: (count, onBytes) => large(0, count, onBytes),
    upload: (count) => large(count, 1),
    reply: (count) => large(0, count),
  }
}

export async function start({ ip }) {
  return { addresses: [await serve(ip)], connect: dial }
}
