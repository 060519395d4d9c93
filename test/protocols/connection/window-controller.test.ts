import { describe, expect, test } from 'vitest'
import { seed } from '../../support/format-samples.ts'
import { createRandom } from '../../support/random.js'
import { SimulatedLink } from './simulated-link.ts'

const linkOf = (settings) => new SimulatedLink(createRandom('link', seed, 0), settings)
/** The least window is 32 KiB, which on a slow link is more than its round trip holds. */
const allowedMs = ({ mbps, rttMs }) => Math.max(1.3 * rttMs + 15, 340 / mbps)

function expectFullAndQuick(link, durationMs) {
  const { share, roundTripMs } = link.run(durationMs)
  expect(share).toBeGreaterThan(0.93)
  expect(roundTripMs).toBeLessThan(allowedMs(link))
}

describe.each([
  ['a sender that paces itself', 'paced'],
  ["a sender that the receiver's window holds", 'granted'],
])('%s', (_name, mode) => {
  test('fills links of any rate and round trip, with a short queue', () => {
    const random = createRandom('links', seed, 0)
    const drawn = Array.from({ length: 6 }, () => ({ mbps: 1 + random.below(100), rttMs: 10 + random.below(300) }))
    for (const settings of [{ mbps: 200, rttMs: 300 }, { mbps: 25, rttMs: 600 }, { mbps: 1, rttMs: 100 }, ...drawn]) {
      const link = linkOf(settings).start(mode)
      link.run(4000 + 16 * settings.rttMs)
      expectFullAndQuick(link, 10_000)
    }
  })

  test('follows a link that shrinks, grows, and moves further off and back', () => {
    const link = linkOf({ mbps: 20, rttMs: 100 }).start(mode)
    link.run(5000)
    for (const change of [{ mbps: 1 }, { mbps: 100 }, { mbps: 30 }, { rttMs: 300 }, { rttMs: 30 }]) {
      Object.assign(link, change).run(8000)
      expectFullAndQuick(link, 5000)
    }
  })

  test.each([2, 5])('gets its share beside a competitor with %i round trips in flight, and recovers', (factor) => {
    const link = linkOf({ mbps: 20, rttMs: 100 }).start(mode)
    link.run(5000)
    link.near.path.rivalWindowBytes = factor * 250_000
    link.run(5000)
    expect(link.run(15_000).share).toBeGreaterThan(0.4)
    link.near.path.rivalWindowBytes = 0
    link.run(12_000)
    expectFullAndQuick(link, 5000)
  })

  test('keeps a lossy link busy while TCP mends the losses', () => {
    const link = linkOf({ mbps: 25, rttMs: 40, lossesPerSecond: 5 }).start(mode)
    link.run(2000)
    expect(link.run(10_000).share).toBeGreaterThan(0.85)
  })

  test('builds no growing queue with bulk data going both ways', () => {
    const link = linkOf({ mbps: 20, rttMs: 100 }).start('paced', mode)
    link.run(40_000)
    const { share, backShare, roundTripMs } = link.run(10_000)
    expect((share + backShare) / 2).toBeGreaterThan(0.7)
    expect(Math.min(share, backShare)).toBeGreaterThan(0.5)
    expect(roundTripMs).toBeLessThan(220)
  })
})

test('a start fills 200 Mbit/s at 100 ms within three round trips', () => {
  const link = linkOf({ mbps: 200, rttMs: 100 }).start('paced')
  link.run(300)
  expect(link.run(300).share).toBeGreaterThan(0.95)
})

test('a window outlasts a short pause, and fades in a long one', () => {
  const link = linkOf({ mbps: 200, rttMs: 100 }).start('paced')
  link.run(3000)
  link.near.mode = 'idle'
  link.run(500)
  const { sending } = link.near.flight
  const [before, after] = [0, 2000, 60_000].map((pauseMs) => {
    sending.wake(link.nowMs + pauseMs)
    return sending.bytes
  })
  expect(before).toBeGreaterThan(2_500_000)
  expect(after).toBe(Math.ceil(before / 2))
  expect(sending.bytes).toBe(64 * 1024)
})
