import { once } from 'node:events'

export const LOOPBACK = '127.0.0.1'

/** Binds a Node server to a free port, on loopback unless it runs in a namespace, and gives that as a multiaddr. */
export async function listen(server, ip = LOOPBACK) {
  await once(server.listen(0, ip), 'listening')
  return `/ip4/${ip}/tcp/${server.address().port}`
}

export const ipOf = (address) => address.split('/')[2]
export const portOf = (address) => Number(address.split('/')[4])
