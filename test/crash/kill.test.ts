import { expect, test } from 'vitest'
import { seed } from '../support/format-samples.ts'
import { scratchFolder } from '../support/process.ts'
import { createRandom } from '../support/random.js'
import { survivesKills } from './lives.ts'

test('nothing stored is lost to SIGKILL at a few random points', { timeout: 180_000 }, async () => {
  const random = createRandom('kill', seed)
  // A used home has fewer files to write than a new one.
  const choose = (operations) =>
    [true, false, false, false].map((isNew) => ({ isNew, killAt: 1 + random.below(operations * (isNew ? 0.9 : 0.6)) }))
  expect(await survivesKills(scratchFolder, choose)).toBeGreaterThan(2)
})
