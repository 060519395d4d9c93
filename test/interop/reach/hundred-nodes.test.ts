import { join } from 'node:path'
import { expect, test } from 'vitest'
import { createHost } from '../../../src/index.ts'
import { echo } from '../../support/hosts.ts'
import { projectRoot, start } from '../../support/process.ts'

const PROCESSES = 5
const NODES_EACH = 20

/** A new host, which knows one bootstrap peer and has an empty table, calls a peer by its id alone. */
async function lookUp(bootstrap, address) {
  const host = await createHost({ dht: true, bootstrap })
  const startedAt = performance.now()
  const call = host.request(address.split('/p2p/')[1], echo, Uint8Array.of(1), { timeoutMs: 30_000 })
  const outcome = await call.then(
    () => 'answered',
    ({ message }) => message,
  )
  const elapsedMs = Math.round(performance.now() - startedAt)
  await host.close()
  return { outcome, elapsedMs }
}

test('in a DHT of 100 nodes with a fifth killed, look-ups find the living', { timeout: 900_000 }, async () => {
  const swarms = []
  while (swarms.length < PROCESSES) {
    const options = { count: NODES_EACH, bootstrap: swarms[0]?.addresses.slice(0, 1) ?? [] }
    const swarm = start(process.execPath, [join(projectRoot, 'test/interop/reach/swarm.js'), JSON.stringify(options)])
    swarms.push({ ...swarm, addresses: JSON.parse(await swarm.nextLine()) })
  }
  const [killed] = swarms.splice(2, 1)
  await killed.stop('SIGKILL')

  const living = swarms.flatMap(({ addresses }) => addresses)
  const results = []
  for (const [index, address] of living.entries()) {
    results.push(await lookUp([living[(index + living.length / 2) % living.length]], address))
  }
  for (const failure of results.filter(({ outcome }) => outcome !== 'answered')) console.log(failure)
  const times = results.filter(({ outcome }) => outcome === 'answered').map(({ elapsedMs }) => elapsedMs)
  const at = (share) => times.toSorted((a, b) => a - b)[Math.ceil(share * times.length) - 1]
  console.log(
    `${times.length} of ${results.length} answered: median ${at(0.5)} ms, p95 ${at(0.95)} ms, max ${at(1)} ms`,
  )
  expect(times.length / results.length).toBeGreaterThanOrEqual(0.9)
  expect((await lookUp(living.slice(0, 1), killed.addresses[0])).outcome).not.toBe('answered')
})
