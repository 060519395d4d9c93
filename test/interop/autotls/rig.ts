import { once } from 'node:events'
import { createServer } from 'node:net'
import { fileURLToPath } from 'node:url'
import { beforeAll } from 'vitest'
import { DOMAIN } from '../../autotls/support/scripted-broker.ts'
import { run, scratchFolder, start } from '../../support/process.ts'
import { buildGo } from '../support/toolchain.ts'

const MARK = 'RIG '
/** Pebble still refuses one nonce in twenty. A reused authorization would keep the broker out of a renewal. */
const PEBBLE_ENV = { PEBBLE_VA_NOSLEEP: '1', PEBBLE_AUTHZREUSE: '0' }
export const TOKEN = 'sesame'

let binary: string
beforeAll(async () => {
  binary = await buildGo(fileURLToPath(new URL('rig', import.meta.url)), 'autotls-rig')
})

/** `prefix` is a command that runs the program somewhere else, such as in a network namespace. */
function commandOf(role, flags, prefix = []) {
  const [command, ...args] = [
    ...prefix,
    binary,
    ...Object.entries(flags).map(([name, value]) => `-${name}=${value}`),
    role,
  ]
  return [command, args]
}

/** Starts one role of the Go program, and gives what it reports when it is ready. */
export async function startRole(role, flags, prefix?) {
  const running = start(...commandOf(role, flags, prefix), { env: PEBBLE_ENV })
  let line = ''
  while (!line.startsWith(MARK)) line = await running.nextLine()
  return { ...JSON.parse(line.slice(MARK.length)), log: running.stderr }
}

/** Has go-libp2p ping a WSS address, trusting `roots` alone and resolving its name at `dns`. */
export const goDial = (target, dns, roots, prefix?) => run(...commandOf('dial', { target, dns, roots }, prefix))

async function freeAddress() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return `127.0.0.1:${port}`
}

/** The real p2p-forge, with its DNS server. */
export async function startForge() {
  const [http, dns] = await Promise.all([freeAddress(), freeAddress()])
  const url = `http://${http}`
  await startRole('broker', { broker: url, dns, token: TOKEN, folder: scratchFolder() })
  return { url, dnsAddresses: [dns] }
}

/** Pebble, validating at the broker's DNS server, and the AutoTLS options that lead to both. */
export async function startPebble({ url, dnsAddresses: [dns] }, flags = {}, prefix?) {
  const pebble = await startRole('ca', { dns, ...flags }, prefix)
  return {
    ...pebble,
    dns,
    orders: () => pebble.log().match(/Added order /g)?.length ?? 0,
    options: {
      ...{ ca: pebble.directory, trustedRoots: pebble.httpsRoot, allowPrivateAddresses: true, pollIntervalMs: 100 },
      ...{ broker: url, brokerToken: TOKEN, domain: DOMAIN, resolver: dns },
    },
    /** Has Pebble say that a certificate, in PEM, is overdue for renewal. */
    async recall(Certificate) {
      const suggestedWindow = { start: '2020-01-01T00:00:00Z', end: '2020-01-02T00:00:00Z' }
      const body = JSON.stringify({ Certificate, ARIResponse: JSON.stringify({ suggestedWindow }) })
      const response = await fetch(`${pebble.management}/set-renewal-info/`, { method: 'POST', body })
      if (!response.ok) throw new Error(await response.text())
    },
  }
}
