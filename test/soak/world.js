/** The peers of the soak, and what can befall them. */
import { fork } from 'node:child_process'
import { subscribe } from 'node:diagnostics_channel'
import { once } from 'node:events'
import { join } from 'node:path'
import { createHost } from 'peerline'
import { DOMAIN, scriptedBroker } from '../autotls/support/scripted-broker.ts'
import { scriptedCa } from '../autotls/support/scripted-ca.ts'
import { serve } from './contract.js'

const LOOPBACK = '/ip4/127.0.0.1/tcp/0'
/** A session whose caller has gone is kept for this long. Each rest waits that out, which the default would make slow. */
export const RESUME_MS = 5000
const portOf = ({ address }) => Number(/\/tcp\/(\d+)/.exec(address)[1])

/**
 * The peers that live in this process from start to end, and whose heap is measured. Of each eight, two have no
 * pipeline, one is dialed over WebSocket, and one over WSS with a certificate from the scripted CA.
 */
export async function startResidents(count, folder, onRun) {
  const broker = await scriptedBroker()
  const ca = await scriptedCa(broker.resolver.resolveTxt)
  const servers = { ca: ca.directory, broker: broker.url, domain: DOMAIN }
  const autoTls = { ...servers, allowPrivateAddresses: true, pollIntervalMs: 10 }
  const resolver = { resolve4: async () => [], resolve6: async () => [], ...broker.resolver }
  const start = async (_, index) => {
    const role = ['wss', 'plain', 'ws', 'tcp', 'tcp', 'plain', 'tcp', 'tcp'][index % 8]
    const host = await createHost({
      ...{ listen: [role === 'ws' ? `${LOOPBACK}/ws` : LOOPBACK], pipeline: role !== 'plain' },
      resumeMs: RESUME_MS,
      ...{ resolver, trustedRoots: [ca.pki.root], ...(role === 'wss' && { autoTls, home: join(folder, `${index}`) }) },
    })
    await serve(host, onRun)
    const address = `${(await host.autoTls?.ready())?.addresses[0] ?? host.addresses[0]}`
    return { host, id: `${host.id}`, address, isPlain: role === 'plain' }
  }
  /** What the scripted servers note down is no leak of the peers. */
  const forgetRequests = () => {
    for (const { requests } of [ca, broker]) requests.length = 0
    ca.orders.fill(undefined)
  }
  return { residents: await Promise.all(Array.from({ length: count }, start)), forgetRequests }
}

/** Gives a function that destroys one of the sockets that `peers` have accepted, beneath all their layers. */
export function socketCutter(peers, random) {
  const [ports, sockets] = [new Set(peers.map(portOf)), new Set()]
  subscribe('net.server.socket', ({ socket }) => {
    if (ports.has(socket.localPort)) sockets.add(socket.once('close', () => sockets.delete(socket)))
  })
  return () => random.pick([...sockets])?.destroy() !== undefined
}

/** Peers in a process of their own. After a kill they come back from their home folders, on new ports. */
export class Victims {
  /** `{ id, address }` of each, changed in place by a restart. */
  peers = []
  #settings
  #onFault
  #child
  #lives = 0

  constructor(settings, onFault) {
    this.#settings = settings
    this.#onFault = onFault
  }

  async start() {
    this.#child = fork(new URL('victim.js', import.meta.url), { execArgv: [] })
    const started = Promise.withResolvers()
    this.#child.once('message', started.resolve).once('exit', (code, signal) => {
      if (signal !== 'SIGKILL') this.#onFault(`a process of peers ended by itself, with ${signal ?? code}`)
      started.reject(new Error('a process of peers did not start'))
    })
    this.#child.send({ ...this.#settings, name: `${this.#settings.name}.${this.#lives++}` })
    for (const [index, peer] of (await started.promise).entries()) {
      this.peers[index] ??= peer
      if (this.peers[index].id !== peer.id) this.#onFault('a peer came back with another id')
      Object.assign(this.peers[index], peer, { isPlain: index % 2 === 1 })
    }
  }

  /** Their addresses are withdrawn, as the ports may go to any other program. */
  async kill() {
    for (const peer of this.peers) peer.address = undefined
    if (this.#child.kill('SIGKILL')) await once(this.#child, 'exit')
  }
}
