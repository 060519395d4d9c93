import { expect, test } from 'vitest'
import { projectRoot, run } from '../../support/process.ts'

/** It keeps every buffer, so that no collection changes the figures. */
const PROGRAM = `
import { setTimeout } from 'node:timers/promises'
import { unfilledBytes } from './dist/protocols/connection/streams/large-buffers.js'
process.availableMemory = () => 2 ** 30
const [kept, start] = [[], process.memoryUsage()]
const grownMiB = (name) => Math.round((process.memoryUsage()[name] - start[name]) / 2 ** 20)
const countedAfter = (count) => {
  while (kept.length < count) kept.push(unfilledBytes(8 << 20))
  return grownMiB('external')
}
const counted = [3, 4, 10].map(countedAfter)
const residentMiB = grownMiB('rss')
await setTimeout(300)
console.log(JSON.stringify({ counted: [...counted, grownMiB('external')], residentMiB }))
`

test('V8 sees no growth during a run of large messages, and the ballast takes no memory and does not stay', async () => {
  const { stdout } = await run(process.execPath, ['--input-type=module', '-e', PROGRAM], { cwd: projectRoot })
  const { counted, residentMiB } = JSON.parse(stdout)
  expect(counted).toEqual([24, 32 + 128, 32 + 128, 80])
  expect(residentMiB).toBeLessThan(32)
})
