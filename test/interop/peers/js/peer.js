/** A stock js-libp2p peer, driven as ../README.md describes. */
import { privateKeyFromProtobuf } from '@libp2p/crypto/keys'
import { multiaddr } from '@multiformats/multiaddr'
import { BULK, ECHO, obeyCommands, pattern, VARINT_ECHO } from './line-protocol.js'
import { createStockNode } from './stock.js'

const { key, ...options } = JSON.parse(process.argv[2])
const privateKey = key && privateKeyFromProtobuf(Buffer.from(key, 'hex'))
const { node, serve, request } = await createStockNode({ ...options, privateKey })
await serve(ECHO, (data) => data)
await serve(VARINT_ECHO, (data) => data)
await serve(BULK, (count) => pattern(Number(count.toString())))

/** libp2p identifies each new connection by itself, and allows no second identify beside that one. */
const identities = new Map()
const identityOf = (peer) => {
  if (!identities.has(String(peer))) identities.set(String(peer), Promise.withResolvers())
  return identities.get(String(peer))
}
node.addEventListener('peer:identify', ({ detail }) => identityOf(detail.peerId).resolve(detail))

await obeyCommands(
  { id: node.peerId, addresses: node.getMultiaddrs() },
  {
    async request({ address, protocols, data }) {
      const reply = await request(await node.dial(multiaddr(address)), protocols, Buffer.from(data, 'hex'))
      return { data: Buffer.from(reply).toString('hex') }
    },
    async ping({ address }) {
      await node.services.ping.ping(multiaddr(address))
      return {}
    },
    async identify({ address }) {
      const { remotePeer } = await node.dial(multiaddr(address))
      const { agentVersion, protocols } = await identityOf(remotePeer).promise
      return { agent: agentVersion, protocols }
    },
  },
)
