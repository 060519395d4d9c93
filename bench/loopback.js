import { once } from 'node:events'

export const LOOPBACK = '127.0.0.1'

/** Binds a Node server to a free loopback port, and gives that as a multiaddr. */
export async function listen(server) {
  await once(server.listen(0, LOOPBACK), 'listening')
  return `/ip4/${LOOPBACK}/tcp/${server.address().port}`
}

export const portOf = (address) => Number(address.split('/')[4])
