// A Peerline host for a network namespace. It takes its options as JSON in its one argument, prints its id and
// addresses, and then answers one line of JSON for each that it reads.
import { randomBytes } from 'node:crypto'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { bytes, createHost, defineProtocol } from 'peerline'
import { serveFlows, startFlows } from './flows.js'

const echo = defineProtocol({ id: '/test/echo/1.0.0', codec: bytes(), maxRequestBytes: 10_000_000 })
const slow = defineProtocol({ id: '/test/slow/1.0.0', codec: bytes(), timeoutMs: 60_000 })
const failing = defineProtocol({ id: '/test/failing/1.0.0', codec: bytes() })

const { keyType, ...options } = JSON.parse(process.argv[2])
const host = await createHost({ ...options, privateKey: keyType && (await generateKeyPair(keyType)) })
await host.handle(echo, (request) => request)
await host.handle(slow, ([seconds, megabytes], { signal }) =>
  sleep(seconds * 1000, new Uint8Array(megabytes * 1e6 + 1), { signal }),
)
await host.handle(failing, () => Promise.reject(new Error('as asked')))
await serveFlows(host)

/** The running flows, by their target. */
const flows = new Map()

const commands = {
  startFlows: ({ address }) => void flows.set(address, startFlows(host, address)),
  flowCounts: ({ address }) => flows.get(address).counts(),
  finishFlows: ({ address }) => flows.get(address).finish(),
  addresses: () => host.addresses.map(String),
  reachability: () => host.reachability(),
  autoTls: () => host.autoTls.status(),
  pendingCount: () => host.pendingRequests().length,
  isConnected: ({ address }) => host.isConnected(address),
  /** Checks one echo, and gives the address of the connection that carries calls. */
  async call({ address, bytes = 5, ...requestOptions }) {
    const request = randomBytes(bytes)
    if (!request.equals(await host.request(address, echo, request, requestOptions))) throw new Error('the echo differs')
    return String((await host.connect(address)).remoteAddr)
  },
  slow: async ({ address, seconds, megabytes = 0 }) =>
    (await host.request(address, slow, Uint8Array.of(seconds, megabytes))).length,
  failing: async ({ address, protocol = failing.id }) =>
    (await host.request(address, defineProtocol({ id: protocol, codec: bytes() }), new Uint8Array(1))).length,
  /** What identify has told this host of a peer's addresses. */
  async addressesOf({ address }) {
    const { remotePeer } = await host.connect(address)
    return (await host.libp2p.peerStore.get(remotePeer)).addresses.map(({ multiaddr }) => String(multiaddr))
  },
  async limits({ address }) {
    const { bytes, seconds } = (await host.connect(address)).limits
    return { bytes: Number(bytes), seconds }
  },
  disconnect: ({ address }) => host.disconnect(address),
  /** Moves the monotonic clock forward. Timers are not affected. */
  skipTime({ minutes }) {
    const now = performance.now.bind(performance)
    performance.now = () => now() + minutes * 60_000
  },
  advertise: () => host.advertise(echo),
  findPeers: async () => (await host.findPeers(echo)).map(String),
  close: () => host.close(),
}

console.log(JSON.stringify({ id: host.id, addresses: commands.addresses() }))
for await (const line of createInterface({ input: process.stdin })) {
  const { command, ...details } = JSON.parse(line)
  try {
    console.log(JSON.stringify({ value: await commands[command](details) }))
  } catch (error) {
    console.log(JSON.stringify({ error: `${error.code}: ${error.message}` }))
  }
  if (command === 'close') break
}
process.stdin.destroy()
await host.close()
