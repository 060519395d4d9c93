// Two hosts in one process: a typed call, checked by a schema in both directions. Run: node examples/greet.js
import { createHost, defineProtocol, json } from 'peerline'
import { z } from 'zod'

const greet = defineProtocol({
  id: '/greet/1.0.0',
  codec: json({ request: z.object({ name: z.string().max(40) }), response: z.object({ text: z.string() }) }),
})

const server = await createHost({ listen: ['/ip4/127.0.0.1/tcp/0'] })
await server.handle(greet, ({ name }) => ({ text: `Hello, ${name}` }))

const client = await createHost()
const { text } = await client.request(server.addresses, greet, { name: 'Ada' })
console.log(text)

await Promise.all([client.close(), server.close()])
