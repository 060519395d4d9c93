// Streams a file of any size to a peer, at the pace that it reads. Run: node examples/send-file.js FILE
import { createHash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { bytes, createHost, defineStreamingProtocol } from 'peerline'

const download = defineStreamingProtocol({ id: '/download/1.0.0', codec: bytes() })
const path = process.argv[2] ?? import.meta.filename

const server = await createHost({ listen: ['/ip4/127.0.0.1/tcp/0'] })
const client = await createHost()
await server.handle(download, () => createReadStream(path), { allow: [client.id] })

const hash = createHash('sha256')
for await (const chunk of client.stream(server.addresses, download, new Uint8Array())) hash.update(chunk)
console.log(hash.digest('hex'))

await Promise.all([client.close(), server.close()])
