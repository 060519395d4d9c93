/** The least that a call can be: a kind, a length and a body on one TLS socket, answered in order. */
import { once } from 'node:events'
import { connect, createServer } from 'node:tls'
import { LOOPBACK, listen, portOf } from '../loopback.js'

const HEADER_BYTES = 5
const ECHO = 0
const BULK = 1

function send(socket, kind, body) {
  const header = Buffer.allocUnsafe(HEADER_BYTES)
  header[0] = kind
  header.writeUInt32BE(body.length, 1)
  socket.cork()
  socket.write(header)
  socket.write(body)
  socket.uncork()
}

function receive(socket, onMessage) {
  let chunks = []
  let heldBytes = 0
  let neededBytes = HEADER_BYTES
  socket.setNoDelay(true)
  socket.on('data', (chunk) => {
    chunks.push(chunk)
    heldBytes += chunk.length
    if (heldBytes < neededBytes) return
    let rest = chunks.length === 1 ? chunk : Buffer.concat(chunks)
    for (;;) {
      neededBytes = HEADER_BYTES + (rest.length < HEADER_BYTES ? 0 : rest.readUInt32BE(1))
      if (rest.length < neededBytes) break
      onMessage(rest[0], rest.subarray(HEADER_BYTES, neededBytes))
      rest = rest.subarray(neededBytes)
    }
    chunks = rest.length === 0 ? [] : [rest]
    heldBytes = rest.length
  })
}

export async function start({ key, cert }, bulkReply) {
  const server = createServer({ key, cert }, (socket) => {
    receive(socket, (kind, body) => send(socket, kind, kind === BULK ? bulkReply(body) : body))
  })
  return {
    addresses: [await listen(server)],
    async connect(address) {
      const socket = connect({ host: LOOPBACK, port: portOf(address), ca: cert })
      await once(socket, 'secureConnect')
      const waiting = []
      receive(socket, (_kind, body) => waiting.shift()(body))
      const call = (kind) => (body) =>
        new Promise((resolve) => {
          waiting.push(resolve)
          send(socket, kind, body)
        })
      return { echo: call(ECHO), bulk: call(BULK) }
    },
  }
}
