import { once } from 'node:events'
import { connect, createSecureServer } from 'node:http2'
import { LOOPBACK, listen, portOf } from '../loopback.js'

/** As large as yamux lets its window grow. HTTP/2's default of 64 KiB would throttle bulk replies. */
const WINDOW_BYTES = 16 << 20
const LIFTED = { settings: { initialWindowSize: WINDOW_BYTES }, maxSessionMemory: 1000 }

function readBody(stream) {
  return new Promise((resolve, reject) => {
    const chunks = []
    stream.on('data', (chunk) => chunks.push(chunk))
    stream.on('end', () => resolve(Buffer.concat(chunks)))
    stream.on('error', reject)
  })
}

export async function start({ key, cert }, bulkReply) {
  const server = createSecureServer({ key, cert, ...LIFTED })
  server.on('session', (session) => session.setLocalWindowSize(WINDOW_BYTES))
  server.on('stream', async (stream, headers) => {
    const request = await readBody(stream)
    stream.respond({ ':status': 200 }, { sendDate: false })
    stream.end(headers[':path'] === '/bulk' ? bulkReply(request) : request)
  })
  return {
    addresses: [await listen(server)],
    async connect(address) {
      const session = connect(`https://${LOOPBACK}:${portOf(address)}`, { ca: cert, ...LIFTED })
      await once(session, 'connect')
      session.setLocalWindowSize(WINDOW_BYTES)
      const post = (path) => (body) => readBody(session.request({ ':method': 'POST', ':path': path }).end(body))
      return { echo: post('/echo'), bulk: post('/bulk') }
    },
  }
}
