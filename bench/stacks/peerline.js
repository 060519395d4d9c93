import { multiaddr } from '@multiformats/multiaddr'
import { bytes, createHost, defineProtocol, defineStreamingProtocol, defineUploadProtocol, json } from 'peerline'
import { z } from 'zod'
import { BULK, ECHO } from '../../test/interop/peers/js/line-protocol.js'
import { LOOPBACK } from '../loopback.js'
import { receiptFor } from '../order.js'
import { parts } from '../parts.js'

/** On the worst links, TCP itself stalls for longer than the default deadline. */
const timeoutMs = 60_000

const echo = defineProtocol({ id: ECHO, codec: bytes(), timeoutMs })
const bulk = defineProtocol({ id: BULK, codec: bytes(), timeoutMs })
const download = defineStreamingProtocol({ id: '/bench/download/1.0.0', codec: bytes(), timeoutMs })
const upload = defineUploadProtocol({ id: '/bench/upload/1.0.0', codec: bytes(), timeoutMs })

const Item = z.object({ sku: z.string(), quantity: z.int(), priceCents: z.int() })
const Order = z.object({ id: z.string(), customer: z.string(), express: z.boolean(), items: z.array(Item) })
const Receipt = z.object({ id: z.string(), totalCents: z.int() })
const order = defineProtocol({
  id: '/bench/order/1.0.0',
  codec: json({ request: Order, response: Receipt }),
  timeoutMs,
})

const toText = (count) => Buffer.from(`${count}`)
const toCount = (text) => Number(Buffer.from(text).toString())

async function countBytes(messages, onBytes) {
  let totalBytes = 0
  for await (const { length } of messages) {
    totalBytes += length
    onBytes?.(length)
  }
  return totalBytes
}

/** The Go peer has no stream of replies, so a download from it is a raw stream. */
async function* fetchWithPerf(connection, count) {
  const stream = await connection.newStream('/perf/1.0.0')
  const header = Buffer.alloc(8)
  header.writeBigUInt64BE(BigInt(count))
  stream.send(header)
  await stream.close()
  yield* stream
}

function checkCount(count, wanted) {
  if (count !== wanted) throw new Error(`${count} of ${wanted} bytes came`)
}

export async function start({ host: options, ip = LOOPBACK, server }, bulkReply) {
  const host = await createHost({ listen: [`/ip4/${ip}/tcp/0`], ...options })
  await host.handle(echo, (request) => request)
  await host.handle(bulk, bulkReply)
  await host.handle(order, receiptFor)
  await host.handle(download, async function* (request) {
    yield* parts(toCount(request))
  })
  await host.handle(upload, async (messages) => toText(await countBytes(messages)))
  let lostCount = 0
  host.libp2p.addEventListener('connection:close', () => lostCount++)
  return {
    addresses: host.addresses,
    lostConnections: () => lostCount,
    connections: () => host.libp2p.getConnections().length,
    async connect(address) {
      const target = multiaddr(address)
      const connection = await host.connect(target)
      return {
        echo: (request) => host.request(target, echo, request),
        bulk: (request) => host.request(target, bulk, request),
        order: (request) => host.request(target, order, request),
        reply: async (count) => checkCount((await host.request(target, bulk, toText(count))).length, count),
        upload: async (count) => checkCount(toCount(await host.request(target, upload, parts(count))), count),
        async download(count, onBytes) {
          const messages =
            server === 'go' ? fetchWithPerf(connection, count) : host.stream(target, download, toText(count))
          checkCount(await countBytes(messages, onBytes), count)
        },
        close: () => Promise.all(host.libp2p.getConnections().map((connection) => connection.close())),
      }
    },
  }
}
