import { join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { projectRoot } from '../../support/process.ts'
import { drive } from '../support/peers.ts'
import { BAD_LINKS, buildShaper, openLink } from './link.ts'

beforeAll(buildShaper)

const LINKS = Object.values(BAD_LINKS).map((link) => [link.label, link])

test.for(LINKS)('a mixed load keeps its connection on %s', { concurrent: true }, async ([, settings], context) => {
  const defer = (cleanup) => context.onTestFinished(async () => void (await cleanup()))
  const link = await openLink(defer, settings)
  const [client, server] = await Promise.all(
    [link.near, link.far].map(({ prefix, ip }) => {
      const worker = drive([...prefix, process.execPath, join(projectRoot, 'bench/worker.js')], {
        stack: 'peerline',
        ip,
      })
      defer(worker.stop)
      return worker.ready
    }),
  )
  const { calls, ...faults } = await client.send('medley', server.tcp, { mbps: settings.mbps, durationMs: 10_000 })
  expect(faults).toEqual({ failures: [], lostConnections: 0 })
  expect(calls).toBeGreaterThanOrEqual(6)
})
