import { afterAll, expect, test } from 'vitest'
import { PeerlineError } from '../../core/errors.ts'
import { seed } from '../support/format-samples.ts'
import { Campaign } from './engine.ts'
import { removeScratch, targets } from './targets.ts'

afterAll(removeScratch)

test.each(targets)('$name gives a value or a PeerlineError, and is reached in depth', async (target) => {
  const campaign = new Campaign(target, seed)
  while (campaign.cases < target.quickCases) await campaign.run()
  expect(campaign.unreached).toEqual([])
})

test.each([
  ['a bare error', new RangeError('offset is out of bounds')],
  ['a wrapped slip', new PeerlineError('undecodable', "bad: Cannot read properties of null (reading 'id')")],
])('%s fails its case, with the line that replays it', async (_name, error) => {
  const campaign = new Campaign({ name: 'broken', reaches: [], run: () => Promise.reject(error) }, 5)
  await expect(campaign.run(9)).rejects.toThrow('npm run fuzz -- --only broken --seed 5 --case 9')
})
