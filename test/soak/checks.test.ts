/** Each check of the soak notices the fault that it is there for. */
import { EventEmitter, setMaxListeners } from 'node:events'
import { expect, onTestFinished, test } from 'vitest'
import { createRandom } from '../support/random.js'
import { makeCall } from './contract.js'
import { growthIn, readGauges } from './gauges.js'
import { Tally } from './tally.js'

test('a leak shows in each gauge', async () => {
  const before = await readGauges()
  const target = new EventTarget()
  setMaxListeners(0, target)
  const leaked = Array.from({ length: 100 }, () => {
    const buffer = Buffer.alloc(100_000)
    target.addEventListener('event', () => buffer)
    return setInterval(() => target, 60_000)
  })
  onTestFinished(() => leaked.forEach(clearInterval))
  const after = await readGauges()
  const grown = growthIn([before, after, after]).map((line) => line.split(' ')[0])
  expect(grown).toEqual(['heapKiB', 'handles', 'timers', 'listeners'])
})

test.each([
  ["another call's reply", async () => 'call 7 from a to b', /wrong reply/],
  ['a bare error', () => Promise.reject(new Error('raw')), /bare error/],
])('%s is a fault', async (_name, request, fault) => {
  const [tally, random] = [new Tally(), { ...createRandom(), chance: (probability) => probability > 0.5 }]
  await tally.record(false, (tag) => makeCall({ host: { id: 'a', request }, to: { id: 'b' }, tag, random }))
  expect([...tally.faults.keys()]).toEqual([expect.stringMatching(fault)])
})

test('so is a call that settles twice, runs twice, or runs though it was said not to', async () => {
  const [tally, host] = [new Tally(), new EventEmitter()]
  tally.follow(host)
  await tally.record(false, (tag) => {
    for (const event of ['response:received', 'outbound:failure']) {
      tally.onRun(tag)
      host.emit(event, { id: 1 })
    }
    return { kind: 'single', outcome: 'aborted', mayHaveRun: false }
  })
  tally.endRound()
  expect([...tally.faults.keys()]).toEqual([
    'a call ran twice',
    'a call settled twice',
    'a call ran, though mayHaveRun was false',
    'too few calls were answered',
  ])
})
