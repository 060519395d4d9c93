/** A process of peers that is there to be killed. They serve, and keep calls of their own in flight. */
import { once } from 'node:events'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createHost } from 'peerline'
import { createRandom } from '../support/random.js'
import { makeCall, serve } from './contract.js'

process.on('disconnect', () => process.exit())
const [{ folder, count, targets, name }] = await once(process, 'message')
const random = createRandom(name)
const hosts = []
for (let index = 0; index < count; index++) {
  const options = { home: join(folder, `${index}`), listen: ['/ip4/127.0.0.1/tcp/0'], pipeline: index % 2 === 0 }
  hosts.push(await createHost(options))
  await serve(hosts[index])
}
process.send(hosts.map(({ id, addresses }) => ({ id: `${id}`, address: `${addresses[0]}` })))

for (let number = 0; process.connected; number++) {
  void makeCall({ host: random.pick(hosts), to: random.pick(targets), tag: `${name} ${number}`, random })
  await sleep(10)
}
